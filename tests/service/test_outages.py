"""A real S3 server that hangs or dies."""

import signal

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
