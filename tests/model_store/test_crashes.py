"""Real faults, in a process of their own."""

import subprocess
import sys

import pytest

from model_store import ModelStore

pytestmark = pytest.mark.slow

# Saves "new" over a store that holds "old", in a child that dies by SIGKILL at its n-th flush, or
# whose files may not grow. It forks so that torch is imported only once.
SCRIPT = """
import itertools, os, resource, signal, sys
from model_store import ModelStore

source, root = ModelStore(sys.argv[1]), sys.argv[2]
old, new = source.load("survey"), source.load("climate")
for n in [*range(9), "full"]:
    store = ModelStore(f"{root}/{n}")
    store.save("m", old)
    if os.fork() == 0:
        calls, fsync, pid = itertools.count(), os.fsync, os.getpid()
        os.fsync = lambda fd: os.kill(pid, signal.SIGKILL) if next(calls) == n else fsync(fd)
        if n == "full":
            resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        try:
            store.save("m", new)
        finally:
            os._exit(0 if sys.exception() is None else 1)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def test_a_killed_or_starved_save_leaves_the_store_whole(store, tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT, store, tmp_path], capture_output=True, text=True, timeout=120
    )
    assert run.stdout.split() == ["-9"] * 9 + ["1"], run.stderr
    old, new = (ModelStore(store).resolve(name)[1] for name in ("survey", "climate"))
    current = []
    for folder in sorted(tmp_path.iterdir()):
        survivor = ModelStore(folder)
        for version in survivor.versions("m"):
            survivor.verify(f"m@{version}")
        current.append(survivor.load("m").version)
    assert current == [old] * 8 + [new, old]
