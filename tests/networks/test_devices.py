import pytest
import torch
from distributed import Client

import cmsm
from cmsm.hardware import devices
from cmsm.hardware.threads import cgroup_cores
from cmsm.networks.fused import FusedHead
from tests.support.samples import assert_same, grid, linear, quick_fit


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
