"""Concurrency. Gates, and never clocks, decide what overlaps with what."""

import json
import signal
import socket

import numpy as np
import pytest

from tests.support.faulty import FATAL, HELD, HUNGRY, POISON, SLOW
from tests.support.processes import wait_until
from tests.support.samples import assert_same

# Some 300 tiles, which take the best part of a minute while the gate is shut.
SWEEP = {
    "model": "demo",
    "t": [SLOW],
    "lambdas": 1,
    "x": {"x": np.linspace(0.1, 2, 200_000).tolist()},
}


@pytest.fixture(scope="module")
def running(start_faulty, store):
    with start_faulty(store, max_queue=12) as service:
        yield service


@pytest.fixture
def faulty(running, pool):
    running.gate.unlink(missing_ok=True)
    yield running
    running.gate.touch()


def capo(service, x, t, model="demo"):
    return service.post("/capo-bounds", model=model, x=x, t=t)


def hold_worker(service, pool, x):
    batches = service.metric("cmsm_batch_size_count")
    held = pool.submit(capo, service, {"x": x}, HELD)
    wait_until(lambda: service.metric("cmsm_batch_size_count") == batches + 1)
    return held


def queue_behind_worker(service, pool, marker, requests):
    """Queue the requests, release them all at once, and give the replies and the batch count."""
    hold_worker(service, pool, marker)
    batches = service.metric("cmsm_batch_size_count")
    futures = [pool.submit(capo, service, *request) for request in requests]
    wait_until(lambda: service.metric("cmsm_queue_jobs", lane="short") == 1 + len(requests))
    service.gate.touch()
    return [future.result() for future in futures], service.metric(
        "cmsm_batch_size_count"
    ) - batches


def test_concurrent_requests_are_one_batch_and_do_not_affect_each_other(faulty, pool, demo):
    requests = [({"x": [0.3 + n / 10] * (1 + n % 3)}, [0.1 * n, 0.55]) for n in range(8)]
    replies, batches = queue_behind_worker(faulty, pool, 1.01, requests)
    assert batches == 1
    for reply, request in zip(replies, requests, strict=True):
        assert_same(reply.json(), demo.capo_bounds(*request))
        assert reply.json()["overlap"] == demo.capo_bounds(*request).overlap.tolist()


def test_batched_requests_are_never_each_others_context(faulty, pool, spatial):
    cell = {"sst": [290, 291], "lat": [10, 30], "lon": [0, 0]}
    requests = [
        (cell | {"rh": [0.4 + n / 10, 0.6]} | day, 0.3, "spatial")
        for n, day in enumerate([{}, {"time": [1, 1]}, {"time": [1, 2]}, {}])
    ]
    replies, batches = queue_behind_worker(faulty, pool, 1.02, requests)
    assert batches == 1
    for reply, (x, t, _) in zip(replies, requests, strict=True):
        assert_same(reply.json(), spatial.capo_bounds(x, t))


def test_one_bad_request_does_not_fail_its_batch_or_leak_its_error(faulty, pool):
    replies, _ = queue_behind_worker(
        faulty, pool, 1.03, [({"x": 1.31}, t) for t in (0.3, POISON, 0.4)]
    )
    assert [reply.status_code for reply in replies] == [200, 500, 200]
    assert "RuntimeError" in faulty.log
    assert "private-value" not in faulty.log + replies[1].text


def test_identical_requests_are_computed_once(faulty, pool):
    misses = faulty.metric("cmsm_cache_misses_total")
    futures = [
        hold_worker(faulty, pool, 1.04),
        *(pool.submit(capo, faulty, {"x": 1.04}, HELD) for _ in range(20)),
    ]
    for _ in range(20):  # meanwhile, they arrive
        assert faulty.metric("cmsm_queue_jobs", lane="short") == 1
    faulty.gate.touch()
    assert {future.result().status_code for future in futures} == {200}
    assert faulty.metric("cmsm_cache_misses_total") == misses + 4


def test_beyond_the_queue_comes_503_with_retry_after(faulty, pool):
    futures = [
        hold_worker(faulty, pool, 1.05),
        *(pool.submit(capo, faulty, {"x": 1.5 + n / 99}, 0.5) for n in range(11)),
    ]
    wait_until(lambda: faulty.metric("cmsm_queue_jobs", lane="short") == 12)
    refused = capo(faulty, {"x": 1.051}, 0.5)
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    faulty.gate.touch()
    assert {future.result().status_code for future in futures} == {200}


@pytest.mark.slow
def test_a_long_sweep_starves_neither_short_requests_nor_other_sweeps(faulty, pool):
    sweep = pool.submit(faulty.post, "/apo-bounds", **SWEEP)
    wait_until(lambda: faulty.metric("cmsm_sweeps_running") == 1)
    assert (
        faulty.http.get("/healthz").status_code == capo(faulty, {"x": 1.06}, 0.5).status_code == 200
    )
    assert faulty.post("/apo-bounds", model="demo", t=[0.11, 0.12, 0.13]).status_code == 200
    assert not sweep.done()
    faulty.gate.touch()
    assert sweep.result().status_code == 200


def test_work_stops_when_its_caller_leaves(faulty):
    content = json.dumps(SWEEP | {"alpha": 0.3}).encode()
    with socket.create_connection(("127.0.0.1", faulty.port)) as caller:
        caller.sendall(
            b"POST /apo-bounds HTTP/1.1\r\nhost: x\r\ncontent-length: %d\r\n\r\n%b"
            % (len(content), content)
        )
        wait_until(lambda: faulty.metric("cmsm_sweeps_running") == 1)
    wait_until(lambda: faulty.metric("cmsm_sweeps_running") == 0, 10)
    assert faulty.metric("cmsm_request_seconds_count", status="499") == 1


def test_running_out_of_device_memory_retries_with_smaller_chunks(faulty, demo):
    doses = [0.2, 0.4, HUNGRY]
    assert_same(faulty.answer("/apo-bounds", model="demo", t=doses), demo.apo_bounds(doses))


@pytest.mark.slow
def test_work_stops_at_its_deadline_and_a_dead_worker_fails_readiness(start_faulty, store):
    with start_faulty(store, deadline_seconds=3) as service:
        late = service.post("/apo-bounds", **SWEEP)
        assert (late.status_code, late.json()["code"]) == (504, "deadline_exceeded")
        wait_until(lambda: service.metric("cmsm_sweeps_running") == 0, 10)

        assert service.http.get("/readyz").status_code == 200
        assert (
            capo(service, {"x": 1}, FATAL).status_code
            == capo(service, {"x": 1}, 0.5).status_code
            == 503
        )
        assert [service.http.get(path).status_code for path in ("/readyz", "/healthz")] == [
            503,
            200,
        ]


@pytest.mark.slow
def test_sigterm_finishes_what_is_running(start_faulty, store, pool):
    with start_faulty(store) as service:
        held = hold_worker(service, pool, 1.0)
        service.process.send_signal(signal.SIGTERM)

        def refuses_connections():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", service.port))

        wait_until(refuses_connections)
        service.gate.touch()
        assert held.result().status_code == 200
        assert service.process.wait(30) in (0, -signal.SIGTERM)
