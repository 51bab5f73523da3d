"""No caller, slow or heavy, shuts out the others."""

import json
import socket
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from service.settings import MIB
from tests.support.faulty import STUCK
from tests.support.processes import wait_until
from tests.support.samples import assert_same

pytestmark = pytest.mark.slow


def call(service, body, *, chunked, share=1.0):
    """A connection on which that share of a request has been sent, as far as the service reads."""
    framing = b"transfer-encoding: chunked" if chunked else b"content-length: %d" % len(body)
    body = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body) if chunked else body
    caller = socket.create_connection(("127.0.0.1", service.port))
    caller.sendall(b"POST /apo-bounds HTTP/1.1\r\nhost: x\r\n%b\r\n\r\n" % framing)
    caller.settimeout(0.5)
    with suppress(TimeoutError):  # it is waiting its turn
        caller.sendall(body[: int(share * len(body))])
    return caller


def long_sweep(rng, size):
    doses = [STUCK, *rng.random(rng.integers(200, 1000))]
    return json.dumps({"model": "demo", "t": doses, "simultaneous": True}).encode().ljust(size)


@pytest.fixture(scope="module")
def running(start_faulty, store):
    with start_faulty(
        store, max_body_bytes=8 * MIB, max_bodies_bytes=16 * MIB, idle_seconds=250
    ) as service:
        yield service


@pytest.mark.parametrize("seed", range(4))
def test_small_questions_are_answered_beside_any_mix_of_slow_and_heavy_callers(running, demo, seed):
    rng, rows = np.random.default_rng(seed), {"x": np.linspace(0.1, 2, 5000).tolist()}
    running.gate.unlink(missing_ok=True)
    with ExitStack() as callers:
        for _ in range(20):
            callers.enter_context(call(running, long_sweep(rng, 0), chunked=False))
        wait_until(lambda: running.metric("cmsm_queue_jobs", lane="sweep") == 20)
        for _ in range(16):
            body, share = long_sweep(rng, rng.integers(MIB, 8 * MIB)), rng.choice([0.1, 0.9, 1, 1])
            callers.enter_context(call(running, body, chunked=rng.random() < 0.5, share=share))
        wait_until(lambda: running.metric("cmsm_requests_waiting"))
        assert 8 * MIB < running.metric("cmsm_body_bytes") <= 20 * MIB

        t = rng.random()
        for x in (None, {"x": [1]}, rows):  # the last is over 64 KiB
            found = running.answer("/effect-bounds", model="demo", t0=0, t1=t, x=x)
            assert_same(found, demo.effect_bounds(0, t, x=x))
        assert running.metric("cmsm_sweeps_running") >= 16
    running.gate.touch()
    wait_until(
        lambda: not running.metric("cmsm_body_bytes") + running.metric("cmsm_sweeps_running")
    )


def test_a_paused_upload_holds_what_it_has_sent_and_only_for_a_while(start_faulty, store):
    with start_faulty(store, idle_seconds=5) as service, ExitStack() as stack:
        paused = [
            stack.enter_context(call(service, b" " * 30 * MIB, chunked=chunked, share=0.01))
            for chunked in (True, True, False, False)
        ]
        wait_until(lambda: service.metric("cmsm_body_bytes") == pytest.approx(1.2 * MIB, rel=0.01))
        large = b'{"model": "demo", "t": 0.5}'.ljust(30 * MIB)
        assert service.http.post("/apo-bounds", content=large).status_code == 200
        for caller in paused:
            caller.settimeout(60)
            assert caller.recv(12) == b"HTTP/1.1 408"
        wait_until(lambda: service.metric("cmsm_body_bytes") == 0)
