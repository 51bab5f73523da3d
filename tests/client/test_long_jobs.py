"""A job that has begun, when its service goes away or its user loses patience."""

import asyncio
import signal
import subprocess
from types import SimpleNamespace

import httpx
import numpy as np
import pandas as pd
import pytest

import cmsm
from tests.support.faulty import HELD
from tests.support.processes import CMSM, Service, clean_environment, wait_until
from tests.support.samples import assert_same

ROWS = {"x": np.linspace(0.1, 2, 200)}
ASKED = {"t0": 0.4, "t1": 0.9, "x": ROWS}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [cmsm.Client, cmsm.AsyncClient])
def test_a_job_outlasts_a_server_that_is_killed_and_started_again(store, demo, pool, kind):
    with Service(store) as service:
        service.options["env"]["CMSM_PORT"], restarts = str(service.port), []

        def progress(done, _):
            if done == 180:
                service.kill()
                restarts.append(pool.submit(service.start))

        async def asked():
            async with kind(service.url) as client:
                return await client.effect_bounds(
                    "demo", **ASKED, rows_per_request=10, progress=progress
                )

        if kind is cmsm.AsyncClient:
            found = asyncio.run(asked())
        else:
            with kind(service.url) as client:
                found = client.effect_bounds(
                    "demo", **ASKED, rows_per_request=10, progress=progress
                )
        assert [restart.result() for restart in restarts] == [None]
    assert_same(found, demo.effect_bounds(**ASKED))


@pytest.mark.parametrize("status", [502, 504])
def test_a_proxys_failures_are_ridden_out_for_two_minutes_and_then_told(
    service, demo, monkeypatch, status
):
    waits, send = [], httpx.Client.send
    monkeypatch.setattr("cmsm.client.blocking.time", SimpleNamespace(sleep=waits.append))

    def ask(outage, **options):
        def through_a_proxy(client, request):
            down = request.url.path == "/sums" and sum(waits) < outage
            return httpx.Response(status) if down else send(client, request)

        waits.clear()
        monkeypatch.setattr(httpx.Client, "send", through_a_proxy)
        with cmsm.Client(service.url, concurrency=1, **options) as client:
            return client.effect_bounds("demo", **ASKED, rows_per_request=100)

    assert_same(ask(100), demo.effect_bounds(**ASKED))
    assert max(waits) <= 5
    with pytest.raises(
        cmsm.UnavailableError, match=r"A proxy .* in 1[2-9]\d s, after answering 2 of"
    ):
        ask(1000)
    with pytest.raises(cmsm.UnavailableError):
        ask(1, retries=0)
    assert waits == []


@pytest.mark.slow
def test_ctrl_c_stops_the_command_while_parts_are_in_flight(start_faulty, store, tmp_path):
    pd.DataFrame({"x": np.linspace(0.1, 2, 60_000)}).to_csv(data := tmp_path / "x.csv")
    with start_faulty(store) as service:
        command = [*CMSM, "apo", "demo", "--t", str(HELD), "--data", data, "--url", service.url]
        with subprocess.Popen(
            command,
            env=clean_environment(),
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as asking:
            try:
                wait_until(lambda: service.metric("cmsm_queue_jobs") == 2)
                asking.send_signal(signal.SIGINT)
                assert asking.wait(60) == 130
            finally:
                asking.kill()
        wait_until(lambda: service.metric("cmsm_queue_jobs") == 0)
