import asyncio
import inspect
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cmsm
from cmsm.client import calls
from cmsm.client.parts import listed
from cmsm.questions.capo import CAPO
from tests.support import samples
from tests.support.processes import ROOT, free_port
from tests.support.questions import ASKED, assert_same_throughout
from tests.support.samples import assert_same, codes, grid


@pytest.fixture
def client(service):
    with cmsm.Client(service.url) as client:
        yield client


def test_every_question_gets_the_librarys_answer(client, survey):
    data = samples.survey()[:40]
    options = {"x": data, "weights": "age", "outcome": "cost"}
    assert_same(
        client.apo_bounds("survey", [50, 99], **options), survey.apo_bounds([50, 99], **options)
    )
    assert_same(
        client.effect_bounds("survey", 50, 99, **options), survey.effect_bounds(50, 99, **options)
    )
    assert_same(
        client.capo_bounds("survey", data, outcome="cost", sharp=True),
        survey.capo_bounds(data, outcome="cost", sharp=True),
    )
    found = client.calibrate_lambda("survey", rho=0.2, **options).lambda_
    assert found == pytest.approx(survey.calibrate_lambda(rho=0.2, **options).lambda_)


@pytest.mark.parametrize("name", ["climate", "spatial"])
@pytest.mark.parametrize(("method", "options"), ASKED.values(), ids=ASKED)
def test_groups_maps_and_comparisons_are_the_librarys(request, client, name, method, options):
    expected = getattr(request.getfixturevalue(name), method)(x=grid(), **options)
    split = {"rows_per_request": 70} if "per_row" in options else {}
    for _ in ("solved", "cached"):
        assert_same_throughout(
            getattr(client, method)(name, x=grid(), **options, **split), expected
        )


def test_a_category_of_numbers_is_split_by_level_and_another_model_is_compared(
    client, demo, climate, spatial
):
    x = pd.DataFrame({"x": np.linspace(0.2, 1.8, 12), "code": pd.Categorical(np.arange(12) % 6)})
    assert_same_throughout(
        client.apo_bounds("demo", 0.5, x=x, by="code"), demo.apo_bounds(0.5, x=x, by="code")
    )
    found = client.compare_curve("climate", other="spatial", x=grid())
    assert_same_throughout(found, climate.compare_curve(other=spatial, x=grid()))


def test_a_control_model_gets_its_own_columns(client, climate, spatial):
    found = client.calibrate_lambda("climate", control="spatial", x=grid(), t=[0.2, 0.4])
    assert found.lambda_ == pytest.approx(
        climate.calibrate_lambda(control=spatial, x=grid(), t=[0.2, 0.4]).lambda_
    )
    assert found.omitted == ["lon"]


def test_the_async_client_has_the_same_methods_and_answers(service, client):
    for name, method in inspect.getmembers(cmsm.Client, inspect.isfunction):
        if not name.startswith("_") and name != "close":
            assert inspect.signature(getattr(cmsm.AsyncClient, name)) == inspect.signature(method)

    async def ask():
        async with cmsm.AsyncClient(service.url) as remote:
            with pytest.raises(cmsm.ModelNotFoundError):
                await remote.model("absent")
            return await asyncio.gather(
                remote.apo_bounds("demo", 0.5),
                remote.capo_bounds("climate", grid(), 0.3, rows_per_request=99),
            )

    with ThreadPoolExecutor(1) as thread:  # the browser tests keep a loop running in this one
        apo, capo = thread.submit(asyncio.run, ask()).result()
    assert_same(apo, client.apo_bounds("demo", 0.5))
    assert_same(capo, client.capo_bounds("climate", grid(), 0.3))


def test_a_grid_comes_back_on_its_grid(client, climate):
    answer = client.capo_bounds("climate", grid(), 0.3, rows_per_request=50)
    xr.testing.assert_allclose(answer.to_xarray(), climate.capo_bounds(grid(), 0.3).to_xarray())
    assert answer.to_xarray().upper.units == "%"
    assert "masked_cells" in codes(answer)


def test_a_large_input_is_split_with_groups_kept_whole(client, spatial):
    rows, seen = grid().to_dataframe().dropna().reset_index().sample(frac=1, random_state=0), []
    answer = client.capo_bounds(
        "spatial", rows, 0.3, rows_per_request=60, progress=lambda *state: seen.append(state)
    )
    assert_same(answer, spatial.capo_bounds(rows, 0.3))
    assert seen == [(57, 228), (114, 228), (171, 228), (228, 228)]


def test_every_part_goes_to_one_version_with_only_the_models_columns(service):
    arguments = CAPO.query(t=0.5).model_dump() | {"rows_per_request": 1, "progress": None}
    arguments |= {"model": "demo", "x": {"x": [1, 2], "secret": [3, 4]}}
    conversation = calls.ask(CAPO, arguments, 2)
    info = service.http.get(next(conversation).path).json()
    first, second = conversation.send(info).call, conversation.send("a ticket").call
    assert first.body["model"] == second.body["model"] == f"demo@{info['version']}"
    assert [listed(call.body["x"]) for call in (first, second)] == [{"x": [1.0]}, {"x": [2.0]}]


def test_errors_are_typed_and_carry_their_context(client):
    with pytest.raises(cmsm.ModelNotFoundError, match='Did you mean "demo"') as caught:
        client.apo_bounds("dem")
    assert (caught.value.status, len(caught.value.request_id)) == (404, 16)
    with pytest.raises(cmsm.InputError, match="several"):
        client.apo_bounds("survey")
    with pytest.raises(cmsm.InputError, match='"west" is a level'):
        client.capo_bounds("survey", samples.survey().assign(region="west"))


@pytest.fixture
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr("cmsm.client.blocking.time", type("Clock", (), {"sleep": waits.append}))
    return waits


@pytest.fixture
def scripted():
    """A server that replies with each (status, Retry-After) of its script in turn; None hangs."""
    script, release = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (step := script.pop(0)) is None:
                return release.wait(30)
            self.send_response_only(step[0])
            self.send_header("retry-after", step[1])
            self.end_headers()
            self.wfile.write(json.dumps({"models": []}).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}", script
        release.set()
        server.shutdown()


def test_retries_honour_retry_after_and_add_jitter(scripted, waits):
    url, script = scripted
    script += [(503, "7"), (502, "soon"), (200, "0")]
    with cmsm.Client(url) as client:
        assert client.models() == []
    assert 7 < waits[0] < 7.25
    assert 0.25 < waits[1] < 0.5


@pytest.mark.parametrize("form", ["%a %b %d %H:%M:%S %Y", "%a, %d %b %Y %H:%M:%S GMT"])
def test_a_date_to_retry_after_is_in_utc_wherever_the_caller_is(scripted, waits, request, form):
    request.addfinalizer(time.tzset)
    url, script = scripted
    script += [(503, time.strftime(form, time.gmtime(time.time() + 50))), (200, "0")]
    with patch.dict(os.environ, TZ="JST-9"), cmsm.Client(url, timeout=None) as client:
        time.tzset()
        assert client.models() == []
    assert 20 < waits[0] < 51


@pytest.mark.parametrize(
    ("step", "error"),
    [
        ((500, "0"), cmsm.ServiceError),
        ((504, "0"), cmsm.UnavailableError),
        ((503, "9999"), cmsm.UnavailableError),
        (None, cmsm.UnavailableError),
    ],
)
def test_what_a_retry_would_not_mend_is_not_retried(scripted, waits, step, error):
    url, script = scripted
    script.append(step)
    with cmsm.Client(url, timeout=30 if step else 0.2) as client, pytest.raises(error):
        client.models()
    assert waits == []


def test_an_unreachable_service_is_tried_as_often_as_asked(waits):
    with (
        cmsm.Client(f"http://127.0.0.1:{free_port()}", retries=2) as client,
        pytest.raises(cmsm.UnavailableError, match="cannot be reached"),
    ):
        client.models()
    assert len(waits) == 2


def test_the_sdk_works_without_torch_and_says_what_fit_needs(service):
    script = (
        "import sys; sys.modules['torch'] = sys.modules['numba'] = None; import cmsm\n"
        f"print(cmsm.Client('{service.url}').capo_bounds('demo', {{'x': [1]}})"
        ".to_xarray().upper.shape)\n"
        "cmsm.fit"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "(4, 32, 1)\n"
    assert "MissingExtraError: cmsm.fit needs torch" in run.stderr


def test_the_climate_example_writes_labelled_maps(service, climate, tmp_path):
    grid().to_netcdf(tmp_path / "in.nc")
    command = [sys.executable, ROOT / "examples" / "bound_maps.py", "climate", "in.nc", "out.nc"]
    subprocess.run(
        [*command, "--doses", "0.2", "0.4", "--url", service.url], cwd=tmp_path, check=True
    )
    maps = xr.load_dataset(tmp_path / "out.nc")
    xr.testing.assert_allclose(
        maps.upper, climate.capo_bounds(grid(), [0.2, 0.4], [1, 1.2, 1.6]).to_xarray().upper
    )
    xr.testing.assert_allclose(
        maps.change_lower, maps.lower.isel(t=1, drop=True) - maps.upper.isel(t=0, drop=True)
    )
    assert (maps.change_lower.units, maps.Conventions) == ("%", "CF-1.8")
