import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from distributed import Client
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import cmsm
from cmsm.engine.sweep import Sweep, run
from cmsm.hardware import devices
from cmsm.hardware.threads import cgroup_cores
from cmsm.networks.fused import FusedHead
from cmsm.questions.query import Query
from tests.support.samples import assert_same, grid, linear, quick_fit


class Placement(TorchDispatchMode):
    """Records each operation that mixes devices or leaves the model's, as CUDA would refuse."""

    def __init__(self):
        super().__init__()
        self.seen, self.strays = 0, []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        tensors = [
            t for t in tree_leaves((args, kwargs, result)) if isinstance(t, torch.Tensor) and t.ndim
        ]
        upload = operation.__name__.startswith(("_to_copy", "to.")) and result.is_meta
        self.seen += any(t.is_meta for t in tensors)
        if len({t.device.type for t in tensors}) > 1 and not upload:
            self.strays.append(operation)
        return result


@pytest.mark.parametrize(
    "options",
    [{}, {"sharp": True}, {"method": "grid-mc"}, {"method": "grid-gh"}, {"method": "line"}],
    ids=str,
)
@pytest.mark.parametrize("name", ["climate", "spatial"])
def test_the_forward_pass_and_solver_stay_on_the_models_device(request, name, options):
    ensemble = copy.deepcopy(request.getfixturevalue(name)).to("meta")
    rows, tiles = (
        replace(ensemble.reference, weights=np.arange(len(ensemble.reference))[None] < 5),
        [],
    )
    sweep = Sweep.of(ensemble, Query(**options), [0.2, 0.3], [1, 1.6])
    with Placement() as placement:
        run(ensemble, rows, sweep, tiles.extend, lambda tile: tile)
    assert placement.seen > 100
    assert placement.strays == []
    assert {(tile.values.device.type, tile.plausible.device.type) for tile in tiles} == {
        ("meta", "meta")
    }


@pytest.mark.skipif(not torch.cuda.is_available(), reason="There is no CUDA device")
@pytest.mark.parametrize("name", ["climate", "spatial"])
def test_cuda_agrees_with_the_cpu(request, name):
    cpu, cuda = (
        copy.deepcopy(request.getfixturevalue(name)).to(device) for device in ("cpu", "cuda")
    )
    assert_same(cuda.apo_bounds(), cpu.apo_bounds(), rtol=1e-4)
    assert_same(
        cuda.capo_bounds(grid(), sharp=True), cpu.capo_bounds(grid(), sharp=True), rtol=1e-4
    )


@pytest.mark.parametrize("config", [{}, {"negative_slope": 0.05, "components": 24}], ids=str)
@pytest.mark.parametrize("sharp", [False, True])
def test_the_fused_cpu_path_equals_the_torch_path(monkeypatch, config, sharp):
    data = linear().assign(z=lambda frame: frame.y**2)
    ensemble = quick_fit(
        data, "t", ["y", "z"], config=config, outcome_range={"z": (0, None)}, device="cpu"
    )
    question = {"x": data[:70], "lambdas": [1, 1.6, 50], "outcome": "z", "sharp": sharp}
    fused = ensemble.capo_bounds(**question)
    monkeypatch.setattr(FusedHead, "suits", lambda network: False)
    monkeypatch.setattr("cmsm.bounds.dispatch._suits_kernel", lambda like: False)
    assert_same(ensemble.capo_bounds(**question), fused)


def test_an_absent_device_is_named(demo):
    with pytest.raises(cmsm.InputError, match='"cuda:99" is not available'):
        demo.to("cuda:99")


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({}, None),
    ],
)
def test_a_containers_cpu_limit_is_read(tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cgroup_cores(tmp_path) == cores


@pytest.mark.skipif(torch.cuda.is_available(), reason="It needs a CUDA that does not work")
def test_auto_proves_the_gpu_and_says_when_it_fails(monkeypatch, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert devices._automatic.__wrapped__().type == "cpu"
    assert "does not work" in caplog.text


def test_tuning_and_shards_take_the_chosen_device(monkeypatch, tmp_path):
    chosen = []

    def choose(name):
        chosen.append(name)
        return devices.choose_device(name)

    for module in ("trials", "shards"):
        monkeypatch.setattr(f"cmsm.training.{module}.choose_device", choose)
    cmsm.tune(linear(), "t", "y", out=tmp_path / "best.json", trials=1, steps=2, device="cpu")
    assert chosen == ["cpu"] * 2
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0"
    ) as dask:
        quick_fit(linear(), "t", "y", steps=2, device="cpu", scheduler=dask)
    assert chosen == ["cpu"] * 3


def test_attention_heads_have_a_size_that_cuda_fuses(monkeypatch):
    sizes, attend = set(), torch.nn.functional.scaled_dot_product_attention

    def watched(*tensors, **options):
        sizes.update(tensor.shape[-1] for tensor in tensors)
        return attend(*tensors, **options)

    monkeypatch.setattr(torch.nn.functional, "scaled_dot_product_attention", watched)
    options = {"architecture": "transformer", "group": "time", "position": ["lat"]}
    quick_fit(grid(), "aod", "cover", ["rh"], steps=1, **options)
    assert sizes == {12}  # 8 for each head, a position and a constant
