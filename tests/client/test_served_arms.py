"""Two arms, through the store, HTTP and both clients."""

import asyncio
from copy import copy

import pytest

import cmsm
from model_store import ModelStore
from tests.support.processes import Service
from tests.support.questions import assert_same_throughout
from tests.support.samples import assert_same, two_arms

pytestmark = pytest.mark.slow

DATA = two_arms(400, seed=1)
GRID = (
    DATA.assign(site=DATA.index // 20, day=DATA.index % 20).set_index(["site", "day"]).to_xarray()
)
ASKED = {
    "arms": ("apo_bounds", {"t": ["drug"], "sharp": True}),
    "rows": ("capo_bounds", {"x": DATA}),
    "effect": ("effect_bounds", {"by": "sex"}),
    "by labels": ("effect_bounds", {"t0": "drug", "t1": "placebo", "x": DATA}),
    "treated": ("effect_bounds", {"among": "treated", "breakdown": True}),
    "treated of x": ("effect_bounds", {"among": "treated", "x": DATA, "by": "x"}),
    "each row": ("effect_bounds", {"among": "untreated", "x": DATA[["x", "sex"]], "per_row": True}),
    "map": ("effect_bounds", {"among": "treated", "x": GRID, "per_row": True, "mean_over": "day"}),
    "comparison": ("compare_curve", {"t": ["placebo", "drug"], "y": [0, 2], "x": DATA}),
}


@pytest.fixture(scope="module")
def served(tmp_path_factory, trial):
    ModelStore(folder := tmp_path_factory.mktemp("arms")).save("trial", copy(trial))
    with Service(folder) as service:
        yield service


@pytest.mark.parametrize("size", [None, 150], ids=["whole", "in parts"])
@pytest.mark.parametrize(("method", "options"), ASKED.values(), ids=ASKED)
def test_the_clients_answer_is_the_librarys(served, trial, method, options, size):
    with cmsm.Client(served.url) as client:
        found = getattr(client, method)("trial", **options, rows_per_request=size)
    assert_same_throughout(found, getattr(trial, method)(**options))
    assert found.arms == trial.card.columns.treatment.arms


def test_the_asynchronous_client_asks_too(served, trial):
    async def ask():
        async with cmsm.AsyncClient(served.url) as client:
            return await client.effect_bounds("trial", among="treated"), await client.model("trial")

    found, model = asyncio.run(ask())
    assert_same(found, trial.effect_bounds(among="treated"))
    assert model.card == trial.card


def test_the_cache_knows_an_arm_by_either_name_and_whose_rows_are_treated(served):
    first, again = (
        served.answer("/apo-bounds", model="trial", t=t, lambdas=7) for t in ("drug", 1)
    )
    assert (first["cache"]["hits"], again["cache"]["hits"]) == (0, 1)
    rows = [{"x": [-1, 1], "sex": ["f"] * 2, "arm": arms} for arms in ([0, 1], [1, 0])]
    high, low = (served.answer("/effect-bounds", model="trial", among="treated", x=x) for x in rows)
    assert high["estimate"] - low["estimate"] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("/slope-bounds", {}),
        ("/shift-bounds", {"shift": 1}),
        ("/apo-bounds", {"t": 0.5}),
        ("/capo-bounds", {"t": "pill", "x": {"x": 0, "sex": "f"}}),
        ("/sums", {"local": "linear", "t": 0, "x": {"x": 0, "sex": "f"}}),
    ],
)
def test_a_question_without_meaning_gets_422(served, route, body):
    response = served.post(route, model="trial", **body)
    assert response.status_code == 422
    assert '"placebo" and "drug"' in response.json()["detail"]
