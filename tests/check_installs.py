"""The product installed in clean environments outside the checkout: `make test-installs`.

No container engine is needed: the Dockerfile's own commands are replayed in a virtual environment.
"""

import json
import os
import re
import shlex
import shutil
import zipfile
from unittest.mock import patch

import pytest
import xarray as xr
import yaml

from tests.support.processes import ROOT, Environment, Service, free_port
from tests.support.samples import grid

DOCKERFILE = (ROOT / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """What the Dockerfile's COPY and pip lines make."""
    environment = Environment(tmp_path_factory.mktemp("image"))
    source = environment.folder
    for line in re.findall("^COPY (.*)", DOCKERFILE, re.MULTILINE):
        for name in line.split()[:-1]:
            if (ROOT / name).is_dir():
                shutil.copytree(
                    ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__")
                )
            else:
                shutil.copy(ROOT / name, source)
    environment.run(*shlex.split(re.search("^RUN (pip .*)", DOCKERFILE, re.MULTILINE)[1]))
    environment.folder = tmp_path_factory.mktemp("home")
    return environment


def test_the_images_commands_serve_and_pass_its_health_check(image, store, redis):
    health, start = map(json.loads, re.findall(r"CMD (\[.*\])", DOCKERFILE))
    with Service(
        store, [image.bin / start[0], *start[1:]], image.folder, redis_url=redis.url
    ) as service:
        with patch.dict(os.environ, http_proxy=f"http://127.0.0.1:{free_port()}", no_proxy=""):
            image.run(*health, port=service.port)
        assert [
            service.answer("/apo-bounds", model="demo", t=0.5)["cache"]["hits"] for _ in range(2)
        ] == [0, 4]
    image.run(*health, port=service.port, status=1)


def test_the_image_can_trace(image):
    with patch.dict(os.environ, OTEL_EXPORTER_OTLP_ENDPOINT=f"http://127.0.0.1:{free_port()}"):
        script = "from service.tracing import Tracing; print(Tracing()._provider)"
        assert "TracerProvider" in image.run("python", "-c", script)


def test_compose_keeps_redis_private_and_capped():
    assert "ports" not in COMPOSE["redis"]
    assert "--maxmemory" in COMPOSE["redis"]["command"]


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_demo_training_and_the_explorer_work_when_installed(image, tmp_path, origin):
    target = f"git+file://{ROOT}"
    if origin == "wheel":
        image.run("pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        [target] = tmp_path.glob("*.whl")
        names = zipfile.ZipFile(target).namelist()
        assert "cmsm/py.typed" in names
        assert any(name.endswith("licenses/LICENSE") for name in names)
    image.run("pip", "install", "--force-reinstall", "--no-deps", target)

    image.run("cmsm", "simulate", "dose-response", "--rows", "200", "--out", "data.csv")
    roles = ["--treatment", "t", "--outcome", "y", "--covariates", "x"]
    image.run("cmsm", "train", "data.csv", "--name", "own", *roles, store=tmp_path / "models")
    program, *arguments = COMPOSE["cmsm"]["command"]  # the demo
    with Service(tmp_path / "models", [image.bin / program, *arguments], image.folder) as service:
        assert [
            service.post("/apo-bounds", model=name).status_code for name in ("demo", "own")
        ] == [200, 200]
        assets = [
            path
            for page in ("/", "/docs")
            for path in re.findall('"(static/.*?)"', service.http.get(page).text)
        ]
        assert {"static/plotly.min.js", "static/swagger-ui-bundle.js"} < set(assets)
        assert {service.http.get(f"/{path}").status_code for path in assets} == {200}


def test_a_missing_extra_gives_its_install_line(image):
    image.run("pip", "uninstall", "--yes", "s3fs")
    image.run("cmsm", "simulate", "dose-response", "--out", "data.csv")
    roles = ["data.csv", "--treatment", "t", "--outcome", "y", "--covariates", "x"]
    for extra, arguments in {
        "tune": ["tune", *roles],
        "dask": ["train", *roles, "--name", "m", "--scheduler", "tcp://127.0.0.1:1"],
        "s3": ["models", "list", "--store", "s3://bucket"],
    }.items():
        assert f'pip install ".[{extra}]"' in image.run("cmsm", *arguments, status=2)


def test_the_client_alone_runs_the_climate_example(service, tmp_path):
    client = Environment(tmp_path)
    client.run("pip", "install", ROOT / "packaging" / "client")
    installed = {
        package["name"].lower()
        for package in json.loads(
            client.run("pip", "list", "--format=json", "--disable-pip-version-check")
        )
    }
    assert "cmsm-client" in installed
    assert not installed & {"torch", "numba", "fastapi", "uvicorn", "redis"}
    grid().to_netcdf(tmp_path / "in.nc")
    client.run(
        "python",
        ROOT / "examples" / "bound_maps.py",
        "climate",
        "in.nc",
        "out.nc",
        "--doses",
        "0.2",
        "0.4",
        "--url",
        service.url,
    )
    assert xr.load_dataset(tmp_path / "out.nc").change_lower.sel(
        {"lambda": 1}
    ).mean() == pytest.approx(20, abs=4)
    assert "cmsm.fit needs" in client.run("python", "-c", "import cmsm; cmsm.fit", status=1)
