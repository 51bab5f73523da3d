"""Keeping OpenMP's threads from spinning where other processes want the cores.

At the end of each of torch's parallel operations, its threads spin until the last has finished.
Beside a busy process that one may have no core, and training takes fifty times as long.

OMP_WAIT_POLICY would mend that, but it is read only as torch is loaded, and threads that sleep can
double the time on an idle machine. GNU's runtime also spins 100 times in place of 300,000 whenever
it has more threads than there are CPUs (see GOMP_SPINCOUNT in its manual). So while this process's
threads are kept waiting for a core, it is given a team that only sleeps. No result changes.
"""

import ctypes
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

LOOK, REST = 0.1, 1.5  # seconds: of each look at the threads, and of sleeping before the next
CROWDED = 0.2  # of a look, that some thread spent waiting for a core


class _Watch:
    """It lasts a little beyond its last user, so that many small calls share one."""

    def __init__(self) -> None:
        self._lock, self._users, self._left, self._running = threading.Lock(), 0, 0.0, False

    @contextmanager
    def kept(self) -> Iterator[None]:
        with self._lock:
            if not self._running and _runtimes():
                self._running = True
                threading.Thread(target=self._run, name="cmsm-watch", daemon=True).start()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users, self._left = self._users - 1, time.monotonic()

    def _run(self) -> None:
        while True:
            if _crowded():
                (leader := threading.Thread(target=_lead_an_idle_team, daemon=True)).start()
                leader.join()
            with self._lock:
                if not self._users and time.monotonic() - self._left > REST:
                    self._running = False
                    return


def _lead_an_idle_team() -> None:
    """A team lasts as long as the thread that formed it."""
    for gomp in _runtimes():
        gomp.GOMP_parallel(gomp.omp_get_thread_num, None, gomp.omp_get_num_procs() + 1, 0)
    time.sleep(REST)


def _crowded() -> bool:
    """Where the system does not say, it may be."""
    if not (before := _waits()):
        return True
    time.sleep(LOOK)
    return any(now - before.get(task, now) > CROWDED * LOOK for task, now in _waits().items())


def _waits() -> dict[str, float]:
    """The seconds for which each thread has been ready to run, but had no core."""
    waits = {}
    with suppress(OSError):
        for task in Path("/proc/self/task").iterdir():
            with suppress(OSError):  # it has just ended
                waits[task.name] = int((task / "schedstat").read_bytes().split()[1]) / 1e9
    return waits if any(waits.values()) else {}


@cache
def _runtimes() -> list[ctypes.CDLL]:
    found = ThreadpoolController().select(prefix="libgomp").lib_controllers
    return [own.dynlib for own in found if hasattr(own.dynlib, "GOMP_parallel")]


_watch = _Watch()
sharing_cores = _watch.kept

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Watch.__init__(_watch))
