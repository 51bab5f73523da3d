"""A store that hangs, dies or lacks a model. S3 is a real server."""

import signal
from copy import copy

import pytest

import cmsm
from model_store import ModelStore
from tests.support.processes import S3, Service, wait_until

URL = "s3://bucket/outages"


@pytest.fixture
def s3(monkeypatch):
    with S3() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.mark.slow
def test_loaded_models_answer_while_the_store_hangs_and_when_it_is_gone(s3, demo):
    ModelStore(URL, timeout=61).save("demo", demo)
    # A request that waited for the store would pass its deadline.
    options = {"refresh_seconds": 0.01, "store_timeout_seconds": 100, "deadline_seconds": 20}
    with (
        Service(URL, **options) as service,
        cmsm.Client(service.url, retries=0, timeout=20) as client,
    ):

        def ask():
            return client.capo_bounds("demo", {"x": [1.0]}, 0.5).estimate

        def stale():
            return service.metric("cmsm_store_stale_seconds") > 0

        expected = ask()
        s3.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: ask() == expected and stale())
        assert "unchecked against the store" in service.log
        s3.process.send_signal(signal.SIGCONT)
        wait_until(lambda: not stale())

        s3.kill()
        wait_until(lambda: ask() == expected and service.metric("cmsm_store_errors_total"))
        assert stale()
        assert service.answer("/apo-bounds", model="demo", t=0.5)["version"] == demo.version
        assert service.post("/apo-bounds", model="other").json()["code"] == "store_error"


def test_a_mistyped_bucket_is_named_and_a_hung_one_is_given_up_on(s3):
    with pytest.raises(cmsm.StoreError, match='no bucket "bukcet"'):
        ModelStore("s3://bukcet/models", timeout=62).names()
    assert ModelStore("s3://bucket/empty", timeout=62).names() == []
    s3.process.send_signal(signal.SIGSTOP)
    with pytest.raises(cmsm.StoreError, match="Timeout"):
        ModelStore(URL, timeout=0.2).names()


@pytest.mark.slow
def test_a_replica_is_ready_only_if_it_has_a_model_or_can_reach_its_store(s3, demo):
    ModelStore(URL, timeout=63).save("demo", demo)
    with Service(URL, store_timeout_seconds=2) as service:

        def ready():
            return service.http.get("/readyz").status_code == 200

        wait_until(ready)
        s3.process.send_signal(signal.SIGSTOP)
        assert "cannot be reached" in service.http.get("/readyz").json()["detail"]
        s3.process.send_signal(signal.SIGCONT)
        wait_until(lambda: service.post("/apo-bounds", model="demo", t=0.5).is_success)
        s3.kill()
        assert ready()


@pytest.mark.slow
def test_a_replica_is_not_ready_until_the_named_models_are_loaded(tmp_path, demo):
    ModelStore(tmp_path).save("first", copy(demo))
    with Service(tmp_path, preload="first, second") as service:
        wait_until(lambda: "second cannot be loaded" in service.log)
        assert service.http.get("/readyz").status_code == 503
        assert service.http.get("/healthz").status_code == 200
        ModelStore(tmp_path).save("second", copy(demo))
        wait_until(lambda: service.http.get("/readyz").status_code == 200)
        assert service.metric("cmsm_models_loaded") == 2


@pytest.mark.slow
def test_a_replica_that_cannot_hold_the_named_models_says_so(tmp_path, demo):
    store = ModelStore(tmp_path)
    for name in ("first", "second"):
        store.save(name, copy(demo))
    with Service(
        tmp_path, preload="first,second", model_bytes=int(1.5 * store.size("first"))
    ) as service:
        wait_until(lambda: "do not fit" in service.log)
        assert "do not fit in CMSM_MODEL_BYTES" in service.http.get("/readyz").text
