"""API keys and limits."""

import httpx
import pytest

import cmsm
from service import server
from service.settings import load_settings
from tests.support.processes import Service
from tests.support.samples import assert_same, grid

LIMITS = {
    "max_body_bytes": 20_000,
    "max_nesting": 4,
    "max_rows": 50,
    "max_doses": 40,
    "max_lambdas": 5,
    "max_answer_values": 2000,
    "max_work": 1e6,
}


@pytest.fixture(scope="module")
def guarded(store):
    with Service(store, api_keys="first-key, second-key", **LIMITS) as service:
        service.http.headers["authorization"] = "Bearer second-key"
        yield service


@pytest.mark.parametrize(
    "header",
    [
        None,
        "Bearer wrong",
        "Bearer ",
        "Bearer first-ke",
        "Basic first-key",
        "first-key",
        "Bearer é".encode(),
    ],
)
def test_everything_but_probes_and_pages_needs_a_key(guarded, header):
    with httpx.Client(
        base_url=guarded.url, headers={"authorization": header.strip()} if header else {}
    ) as http:
        closed = [http.get(path) for path in ("/models", "/models/demo", "/metrics")] + [
            http.post("/apo-bounds", json={"model": "demo"})
        ]
        assert {(reply.status_code, reply.headers["www-authenticate"]) for reply in closed} == {
            (401, "Bearer")
        }
        assert {
            http.get(path).status_code
            for path in ("/healthz", "/readyz", "/", "/docs", "/static/api.js")
        } == {200}


def test_the_open_document_shows_nothing_of_the_models(guarded, service, demo):
    document = httpx.get(f"{guarded.url}/openapi.json")
    assert document.json()["paths"]["/models"]["get"]["security"] == [{"key": []}]
    mean = f"{demo.card.columns.covariates[0].center:.4g}"  # an open service's examples ask of it
    assert mean in service.http.get("/openapi.json").text
    assert mean not in document.text


def test_the_sdk_sends_its_key(guarded, monkeypatch):
    with cmsm.Client(guarded.url, api_key="no") as client, pytest.raises(cmsm.AuthenticationError):
        client.models()
    monkeypatch.setenv("CMSM_API_KEY", "first-key")
    with cmsm.Client(guarded.url) as client:
        assert len(client.models()) == 4


def test_logs_and_errors_hold_no_keys_or_covariate_values(guarded):
    row = {"age": 40, "income": 1, "region": "north", "smoker": True, "grade": 2}
    bodies = [
        {"x": [row | change]}
        for change in ({"region": "Xanadu"}, {"age": "Xanadu"}, {"age": ["Xanadu"]})
    ] + [{"x": "Xanadu"}, {"rows": [{"a": "Xanadu"}]}]
    replies = [
        guarded.post("/capo-bounds", model="survey", outcome="cost", **body) for body in bodies
    ]
    assert {reply.status_code for reply in replies} == {422}
    assert 'Column "region" of x, row 0' in replies[0].json()["detail"]
    guarded.http.get("/models?key=first-key")
    everything = guarded.log + "".join(reply.text for reply in replies)
    assert not any(secret in everything for secret in ("Xanadu", "first-key", "second-key"))


@pytest.mark.parametrize(
    ("path", "body", "limit"),
    [
        ("/apo-bounds", {"x": {"x": [[[[1]]]]}}, "NESTING"),
        ("/apo-bounds", {"x": {"x": [1] * 51}}, "ROWS"),
        ("/apo-bounds", {"t": list(range(41))}, "DOSES"),
        ("/apo-bounds", {"lambdas": [1] * 6}, "LAMBDAS"),
        ("/capo-bounds", {"x": {"x": [1] * 4}}, "ANSWER_VALUES"),
        ("/apo-bounds", {}, "WORK"),
        ("/capo-bounds", {"x": {"x": 1}, "method": "grid-mc", "draws": 100_000}, "WORK"),
        ("/effect-bounds", {"t0": 0, "t1": 1}, "WORK"),
        ("/calibrate-lambda", {"rho": 0.1}, "WORK"),
    ],
)
def test_past_a_limit_the_limit_is_named(guarded, path, body, limit):
    reply = guarded.post(path, model="demo", **body)
    assert (reply.status_code, reply.json()["code"]) == (422, "limit_exceeded")
    assert f"CMSM_MAX_{limit}" in reply.json()["detail"]


def test_brackets_inside_text_are_not_nesting(guarded):
    assert (
        guarded.post(
            "/capo-bounds", model="demo", t=0.5, x=[{"x": 1, "note": '\\"[[[[{{{{\\'}]
        ).status_code
        == 200
    )


@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_body_is_refused_even_when_chunked(guarded, chunked):
    pieces = [b" " * 1000] * 30
    reply = guarded.http.post("/apo-bounds", content=iter(pieces) if chunked else b"".join(pieces))
    assert reply.status_code == 413
    assert "CMSM_MAX_BODY_BYTES" in reply.json()["detail"]


def test_the_sdk_splits_further_to_fit_tight_limits(guarded, spatial):
    with cmsm.Client(guarded.url, api_key="first-key") as client:
        assert_same(client.capo_bounds("spatial", grid(), 0.3), spatial.capo_bounds(grid(), 0.3))
        with pytest.raises(cmsm.InputError, match="CMSM_MAX_DOSES"):
            client.capo_bounds("spatial", grid(), range(41))


def test_the_default_is_loopback_and_going_beyond_it_without_keys_is_warned_of(service, caplog):
    assert service.url.startswith("http://127.0.0.1:")
    assert "beyond loopback" not in service.log
    for host, keys, warned in (
        ("0.0.0.0", None, True),
        ("0.0.0.0", "key", False),
        ("::1", None, False),
    ):
        caplog.clear()
        server.warn_if_exposed(host, load_settings(api_keys=keys))
        assert ("beyond loopback" in caplog.text) == warned


@pytest.mark.parametrize(
    "flags", [{"api_keys": " , "}, {"redis_url": "http://:hunter2@x"}, {"max_rows": 0}]
)
def test_a_bad_setting_is_named_but_not_quoted(flags):
    with pytest.raises(cmsm.InputError, match=f"CMSM_{next(iter(flags)).upper()}") as caught:
        load_settings(**flags)
    assert "hunter2" not in str(caught.value)
