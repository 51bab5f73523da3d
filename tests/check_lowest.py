"""The lowest versions that pyproject.toml allows, installed and used: `make test-lowest`.

torch stays as `constraints.txt` has it, since any other build is gigabytes of CUDA.
"""

import tomllib

from tests.support.processes import ROOT, Environment, Service
from tests.support.samples import grid


def test_the_lowest_versions_train_serve_and_answer(tmp_path, redis):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [line.replace(">=", "==") for line in declared if not line.startswith("torch")]
    old, store = Environment(tmp_path), tmp_path / "models"
    old.run("pip", "install", "--constraint", ROOT / "constraints.txt", ROOT, *lowest)

    grid().to_netcdf(tmp_path / "in.nc")
    assert "inspect" in old.run("cmsm", "--help")
    assert "aod" in old.run("cmsm", "inspect", "in.nc")
    roles = ["--treatment", "aod", "--outcome", "cover", "--covariates", "rh,sst,time"]
    old.run("cmsm", "train", "in.nc", "--name", "grid", *roles, "--members", "4")
    for out in ("maps.nc", "maps.zarr", "maps.xlsx", "maps.parquet"):
        old.run("cmsm", "capo", "grid", "in.nc", "--t", "0.3", "--out", out)
        assert "estimate" in old.run("cmsm", "inspect", out)
    old.run("cmsm", "report", "grid")

    old.run("cmsm", "simulate", "dose-response", "--out", "data.csv")
    with Service(store, [old.bin / "cmsm", "demo"], tmp_path, redis_url=redis.url) as service:
        asked = ["slope", "demo", "--data", "data.csv", "--by", "x", "--plot", "slope.png"]
        assert old.run("cmsm", *asked, "--url", service.url) == old.run("cmsm", *asked)
        uses = [service.answer("/apo-bounds", model="demo", t=0.5)["cache"] for _ in range(2)]
        assert [use["hits"] for use in uses] == [0, 4]
        for page in ("/", "/docs", "/openapi.json", "/metrics", "/static/plotly.min.js"):
            assert service.http.get(page).status_code == 200
