import subprocess
import sys

import pytest

import cmsm
from model_store import ModelStore
from tests.support.processes import Service
from tests.support.samples import assert_same, quick_fit

ROW = {"age": 40, "income": None, "region": "Île", "smoker": True, "grade": 2}


def test_apo_is_the_librarys_with_the_contracts_fields(service, demo):
    answer = service.answer("/apo-bounds", model="demo")
    assert_same(answer, demo.apo_bounds())
    assert (answer["model"], answer["treatment"], answer["outcome"], answer["alpha"]) == (
        "demo",
        "t",
        "y",
        0.05,
    )
    assert (len(answer["t"]), answer["lambdas"]) == (32, [1, 1.1, 1.2, 1.6])


def test_capo_takes_rows_or_columns_and_the_lambda_alias(service, survey):
    expected = survey.capo_bounds([ROW, ROW], 100, 2, outcome="cost")
    for x in ([ROW, ROW], {name: [value, value] for name, value in ROW.items()}):
        answer = service.answer(
            "/capo-bounds", model="survey", x=x, t=100, outcome="cost", **{"lambda": 2}
        )
        assert_same(answer, expected)
        assert answer["lambdas"] == [2]


def test_repeated_doses_and_lambdas_keep_the_requests_order(service, demo):
    question = {"t": [0.7, 0.3, 0.7], "lambdas": [2, 1, 2]}
    assert_same(
        service.answer("/apo-bounds", model="demo", **question), demo.apo_bounds(**question)
    )


def test_models_are_described_without_their_rows(service):
    listed = {model["name"]: model for model in service.http.get("/models").json()["models"]}
    assert listed["spatial"]["covariates"] == ["rh", "sst", "lat", "lon"]
    described = service.http.get(f"/models/survey@{listed['survey']['version']}")
    assert described.json()["card"]["report"]["rows_used"] == 300

    def numbers(value):
        if isinstance(value, dict | list):
            return sum(map(numbers, value.values() if isinstance(value, dict) else value))
        return isinstance(value, int | float)

    # It has the card twice. Even one column of the rows, on any scale, would be 300 more numbers.
    assert 50 < numbers(described.json()) < 300


def test_every_example_in_the_openapi_document_works(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    examples = {
        path: item["post"]["requestBody"]["content"]["application/json"]["example"]
        for path, item in paths.items()
        if "post" in item
    }
    assert len(examples) == 8
    assert {service.post(path, **body).status_code for path, body in examples.items()} == {200}


def test_only_large_answers_are_compressed(service):
    small, large = (
        service.post("/capo-bounds", model="demo", x={"x": [1.0] * rows}) for rows in (1, 50)
    )
    assert (small.headers.get("content-encoding"), large.headers.get("content-encoding")) == (
        None,
        "gzip",
    )


def test_a_request_id_runs_through_the_answer_and_the_log(service):
    response = service.http.get("/models/nothing", headers={"x-request-id": "trace-1"})
    assert response.headers["x-request-id"] == response.json()["request_id"] == "trace-1"
    service.http.get("/healthz")
    [record] = [record for record in service.records() if record["request_id"] == "trace-1"]
    assert (record["route"], record["status"]) == ("/models/{name}", 404)


def test_metric_labels_take_nothing_from_requests(service):
    before = service.metric("cmsm_request_seconds_count", route="other", status="404")
    service.http.get("/some-odd-path")
    service.http.get("/models/some-odd-name")
    assert service.metric("cmsm_request_seconds_count", route="other", status="404") == before + 1
    assert "some-odd" not in service.http.get("/metrics").text


@pytest.mark.parametrize(
    ("body", "status", "detail"),
    [
        ('{"model": "demo", "t": NaN}', 400, "no NaN"),
        ('{"model": "demo", "lambdas": [Infinity]}', 400, "Infinity"),
        ('{"model": "demo", "t": 1e999}', 400, "JSON"),
        ("", 400, "JSON"),
        ("[1]", 400, "object"),
        (b"\xff\xfe", 400, "UTF-8"),
        ("{}", 422, "model: Field required"),
        ('{"model": "demo", "lambdas": [1, 0.5]}', 422, "lambdas[1]"),
        ('{"model": "demo", "lambdas": [1e7]}', 422, "lambdas[0]"),
        ('{"model": "demo", "lambdas": []}', 422, "lambdas"),
        ('{"model": "demo", "lambdas": 1, "lambda": 2}', 422, "lambda"),
        ('{"model": "demo", "t": []}', 422, "t: "),
        ('{"model": "demo", "t": true}', 422, "t[0]"),
        ('{"model": "demo", "alpha": 1}', 422, "alpha"),
        ('{"model": "demo", "lamdas": [1]}', 422, "lamdas: Unknown field"),
        ('{"model": "demo", "method": "gradient"}', 422, "library"),
        ('{"model": "demo", "outcome": "z"}', 422, 'It has "y"'),
        ('{"model": "survey"}', 422, "outcome: The model has several"),
        ('{"model": "../demo"}', 422, "model: Give a name"),
        ('{"model": "dem"}', 404, 'Did you mean "demo"'),
        ('{"model": "demo", "x": []}', 422, "no rows"),
        ('{"model": "demo", "x": {"x": []}}', 422, "no rows"),
        ('{"model": "demo", "x": "table.csv"}', 422, "x: Give a list of objects"),
        ('{"model": "demo", "x": ["table.csv"]}', 422, "x: Give a list of objects"),
        ('{"model": "demo", "x": [{"x": 1}, {}]}', 422, 'Row 1 of x has no "x"'),
        ('{"model": "demo", "x": [{"x": [1]}]}', 422, "one number or word"),
        ('{"model": "demo", "x": [{"x": {"a": 1}}]}', 422, "one number or word"),
        ('{"model": "demo", "x": [{"x": null}]}', 422, "is missing"),
        ('{"model": "demo", "x": [{"x": "1e999"}]}', 422, "not finite"),
        (
            '{"model": "climate", "x": {"rh": [1], "sst": [1, 2], "lat": [1]}}',
            422,
            "differ in length",
        ),
        ('{"model": "demo", "weights": [1]}', 422, "go with x"),
        ('{"model": "demo", "x": {"x": [1, 2]}, "weights": [1]}', 422, "Give a list of 2"),
        ('{"model": "demo", "x": {"x": [1, 2]}, "weights": [1, -1]}', 422, "weights[1]"),
        ('{"model": "demo", "x": {"x": [1, 2]}, "weights": [0, 0]}', 422, "all 0"),
    ],
)
def test_a_bad_request_gets_a_problem_document(service, body, status, detail):
    response = service.http.post("/apo-bounds", content=body)
    assert (response.status_code, response.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert detail in response.json()["detail"]


def test_one_very_long_word_among_many_rows_is_only_a_bad_cell(service):
    reply = service.post("/apo-bounds", model="demo", x={"x": ["a" * 2_000_000, *[1] * 100_000]})
    assert (reply.status_code, "row 0" in reply.json()["detail"]) == (422, True)


@pytest.mark.parametrize("unit", [1e308, 5e-324])
def test_weights_of_any_size_mean_the_same(service, demo, unit):
    answer = service.answer(
        "/apo-bounds", model="demo", t=0.5, x={"x": [1, 2]}, weights=[unit, unit]
    )
    assert_same(answer, demo.apo_bounds(0.5, x={"x": [1, 2]}))


@pytest.fixture
def modest(tmp_path):
    """A service that refuses long work: a generated request can be legal and take minutes."""
    model = quick_fit(cmsm.simulate.DoseResponse().sample(200), "t", "y", ["x"])
    ModelStore(tmp_path / "store").save("demo", model)
    with Service(tmp_path / "store", max_work=2e7) as running:
        yield running


@pytest.mark.slow
def test_schemathesis_finds_no_fault(modest, tmp_path):
    """Most generated requests name the demo model, so that they get past the store."""
    (tmp_path / "hooks.py").write_text(
        "import schemathesis\n"
        "@schemathesis.hook\n"
        "def before_call(context, case, kwargs):\n"
        "    if isinstance(case.body, dict) and isinstance(case.body.get('model'), str):\n"
        "        if len(case.body['model']) % 5:\n"
        "            case.body['model'] = 'demo'\n"
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_schema_conformance"
    command = [
        f"{sys.prefix}/bin/schemathesis",
        "run",
        f"{modest.url}/openapi.json",
        "--seed=1",
        "--max-examples=25",
    ]
    environment = {"SCHEMATHESIS_HOOKS": "hooks", "PYTHONPATH": str(tmp_path)}
    run = subprocess.run(
        [*command, f"--checks={checks}", "--phases=examples,coverage,fuzzing"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr
    answered = {record["route"] for record in modest.records() if record.get("status") == 200}
    assert answered >= {f"/{name}-bounds" for name in ("capo", "apo", "effect", "slope", "shift")}


def test_an_empty_group_is_named_by_its_place_and_not_its_value(service):
    x = {"x": [1, 1], "tag": ["public", "secret"]}
    response = service.post("/apo-bounds", model="demo", x=x, by="tag", weights=[1, 0])
    assert "Group 2 of 2 is an empty group" in response.text
    assert "secret" not in response.text
