"""Arrow in and out, and JSON that is written a little at a time."""

import json

import numpy as np
import pyarrow as pa
import pytest

import cmsm
from cmsm.client import transport
from cmsm.questions.arrow import pack_answer, unpack_answer
from cmsm.questions.request import ARROW, JSON
from service.web import replies
from tests.support import samples
from tests.support.samples import assert_same

X = {"x": [0.5, 1.0, 1.5]}
ASKED = {"model": "demo", "t": [0.2, 0.7], "lambdas": [1, 1.5, 2, 3]}
QUESTIONS = {
    "apo": lambda m: m.apo_bounds(by="x", rho=True),
    "capo": lambda m: m.capo_bounds(X, rho=True),
    "effect": lambda m: m.effect_bounds(0.2, 0.7, by="x", bins=2),
    "map": lambda m: m.slope_bounds(x=X, per_row=True, null_effect=1e9),
    "compare": lambda m: m.compare_curve([0.2, 0.7], [1, 1]),
    "calibrate": lambda m: m.calibrate_lambda(rho=0.1, t=0.5),
}


def stream(table, fields=ASKED, **options):
    table, sink = pa.table(table), pa.BufferOutputStream()
    table = table.replace_schema_metadata(fields and {"cmsm": json.dumps(fields)})
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def post(service, body, path="/capo-bounds", accept=JSON):
    return service.http.post(path, content=body, headers={"content-type": ARROW, "accept": accept})


def test_pyarrow_alone_can_ask_and_read(service, demo):
    response, expected = (
        post(service, stream(X), accept=ARROW),
        demo.capo_bounds(X, ASKED["t"], ASKED["lambdas"]),
    )
    assert response.headers["content-type"] == ARROW
    table = pa.ipc.open_stream(response.content).read_all()
    np.testing.assert_allclose(table["upper"].to_pylist(), expected.upper.swapaxes(0, 1), rtol=1e-5)
    assert json.loads(table.schema.metadata[b"cmsm"])["t"] == ASKED["t"]


def test_a_calibration_has_its_row(service):
    body = stream({}, {"model": "demo", "t": 0.5, "rho": 0.1})
    table = pa.ipc.open_stream(post(service, body, "/calibrate-lambda", ARROW).content).read_all()
    expected = service.answer("/calibrate-lambda", model="demo", t=0.5, rho=0.1)
    assert table.to_pylist() == [{name: expected[name] for name in ("lambda", "rho")}]


def test_categories_gaps_and_weights_are_as_in_json(service, survey):
    rows = samples.survey().assign(region=lambda d: d.region.astype("category").where(d.age > 0))
    weights, fields = np.arange(len(rows)), {"model": "survey", "outcome": "cost", "t": 1}
    body = stream(rows.assign(**{"cmsm:weights": weights}), fields)
    expected = survey.apo_bounds(1, x=rows, weights=weights, outcome="cost")
    assert_same(post(service, body, "/apo-bounds").json(), expected)


@pytest.mark.parametrize(
    ("accept", "kind"),
    [
        ("*/*", JSON),
        (f"{ARROW};q=0", JSON),
        (f"{ARROW};q=0.5, {JSON}", JSON),
        (f"{ARROW}, {JSON};q=0.9", ARROW),
    ],
)
def test_json_is_the_default(service, accept, kind):
    assert post(service, stream(X), accept=accept).headers["content-type"] == kind


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        (stream(X)[:-20], 400, "not a whole Arrow"),
        (b"{}", 400, "not a whole Arrow"),
        (stream(X, None), 400, "metadata"),
        (stream(X, compression="zstd"), 422, "compressed"),
        (stream({"x": pa.array(["a"]).dictionary_encode()}, compression="lz4"), 422, "compressed"),
        (stream({"x": [[1.0]]}), 422, "Cast it"),
        (stream({"x": pa.nulls(10**6)}), 422, "CMSM_MAX_ROWS"),
        (stream({"x": [1.0, None]}), 422, "missing"),
    ],
    ids=range(8),
)
def test_a_bad_stream_is_explained(service, body, status, message):
    response = post(service, body)
    assert response.status_code == status
    assert message in response.json()["detail"]


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_every_answer_survives_arrow_and_json_in_pieces(demo, monkeypatch, ask):
    answer = ask(demo)
    assert type(answer).model_validate(unpack_answer(bytes(pack_answer(answer)))) == answer
    for size in (1, 5, 40):
        monkeypatch.setattr(replies, "PIECE", size)
        assert b"".join(replies.json_pieces(answer)) == answer.to_json()


@pytest.mark.parametrize("encoding", ["gzip", "identity"])
def test_a_long_answer_is_streamed_whole(service, demo, encoding):
    body = {"model": "demo", "x": {"x": np.linspace(0.2, 1.8, 200).tolist()}}
    response = service.http.post("/capo-bounds", json=body, headers={"accept-encoding": encoding})
    assert response.headers.get("content-encoding", "identity") == encoding
    assert_same(response.json(), demo.capo_bounds(body["x"]))


@pytest.mark.parametrize("offered", [True, False])
def test_the_sdk_uses_arrow_where_it_is_offered(service, survey, monkeypatch, offered):
    rows, kinds = samples.survey(), []

    def watched(outcome):
        document = transport.reply(outcome)
        if outcome.request.method == "POST":
            kinds.append((outcome.request.headers["content-type"], outcome.headers["content-type"]))
        elif not offered:
            del document["media_types"]
        return document

    monkeypatch.setattr("cmsm.client.retrying.reply", watched)
    with cmsm.Client(service.url) as client:
        answer = client.capo_bounds("survey", rows, 1, outcome="cost", rows_per_request=100)
    assert kinds == [(ARROW, ARROW) if offered else (JSON, JSON)] * 3
    assert_same(answer, survey.capo_bounds(rows, 1, outcome="cost"))
