"""The library within another program, whatever that program has done to torch."""

import multiprocessing
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import torch

import cmsm
from cmsm.client import Client
from model_store import ModelStore
from tests.support import samples
from tests.support.processes import Process, Service
from tests.support.samples import linear, quick_fit

pytestmark = pytest.mark.slow


@contextmanager
def doubles():
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


def curve(folder=None, **options):
    if options:
        model = quick_fit(samples.grid(), "aod", "cover", ["rh", "time"], steps=5, **options)
    else:
        model = quick_fit(samples.survey(), "dose", "score", steps=5)
    if folder:
        ModelStore(folder).save("m", model)
        model = ModelStore(folder).load("m")
    return model.apo_bounds(lambdas=1.5).upper


@pytest.fixture(scope="module")
def usual():
    return curve()


@pytest.mark.parametrize(
    "mode", [doubles, torch.inference_mode, torch.no_grad, lambda: torch.autocast("cpu")]
)
def test_torchs_modes_change_nothing(usual, tmp_path, mode):
    with mode():
        np.testing.assert_array_equal(curve(tmp_path), usual)


def test_nor_does_the_default_dtype_change_a_transformer(tmp_path):
    options = {"architecture": "transformer", "group": "time", "position": ["lat", "lon"]}
    with doubles():
        found = curve(tmp_path, **options)
    np.testing.assert_array_equal(found, curve(**options))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_trains(usual):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_allclose(pool.apply_async(curve).get(120), usual, rtol=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cmsm.tune(linear(), "t", "y", trials=0, out="unwritten.json"),
        lambda: cmsm.fit(None, "t", "y"),
        lambda: cmsm.fit(42, "t", "y"),
        lambda: cmsm.fit({"t": [1, 2], "y": [1]}, "t", "y"),
        lambda: cmsm.fit(linear(), "t", "y", device="abacus"),
        lambda: cmsm.fit(linear(), "t", "y", config=3),
        lambda: cmsm.fit(linear(), "t", "y", preset=["paper"]),
        lambda: cmsm.fit(linear().assign(x=[[1]] * 400), "t", "y"),
        lambda: cmsm.Source("a.csv", select="level=850"),
        lambda: ModelStore(None),
        lambda: Client(None),
    ],
)
def test_every_error_is_cmsms(call):
    with pytest.raises(cmsm.CmsmError):
        call()


def test_the_sdk_takes_strided_weights(service, demo):
    data = cmsm.simulate.DoseResponse().sample(50)
    asked = {"x": data.assign(w=np.arange(50.0))[::2], "weights": "w", "t": 0.5}
    with Client(service.url) as client:
        remote = client.apo_bounds("demo", **asked)
    np.testing.assert_allclose(remote.estimate, demo.apo_bounds(**asked).estimate, rtol=1e-5)


def test_the_sdk_calibrates_on_a_masked_grid(tmp_path, climate):
    grid = samples.grid()
    reduced = quick_fit(grid, "aod", "cover", ["rh"], outcome_range=(0, 100))
    grid["sst"] = grid.sst.where(grid.lat > grid.lat.min())
    for name, model in (("reduced", reduced), ("control", climate)):
        ModelStore(tmp_path).save(name, model)
    with Service(tmp_path) as running, Client(running.url) as client:
        remote = client.calibrate_lambda("reduced", control="control", x=grid)
    local = reduced.calibrate_lambda(control=climate, x=grid)
    assert remote.lambda_ == pytest.approx(local.lambda_, rel=1e-4)


@pytest.mark.skipif(sys.platform != "linux", reason="Needs GNU's OpenMP")
def test_beside_busy_processes_waiting_threads_sleep_and_nothing_of_that_stays():
    """Counts how often they give up their cores, in a process that loaded torch first."""
    script = """
import resource, threading, time, torch
torch.set_num_threads(2)
from cmsm.hardware.modes import own_modes

def sleeps(values=torch.ones(70_000)):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw
    for _ in range(100):
        values.add_(1), sum(range(2000))
    return resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw - before

with own_modes():
    while not (sleeps() > 80 and threading.active_count() == 3):  # with a team's leader
        pass
while threading.active_count() > 1:
    time.sleep(0.1)
"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("OMP_", "GOMP_"))}
    with ExitStack() as others:
        for _ in os.sched_getaffinity(0):
            others.enter_context(Process([sys.executable, "-c", "while True: pass"]))
        assert (
            subprocess.run([sys.executable, "-c", script], env=environment, timeout=120).returncode
            == 0
        )
