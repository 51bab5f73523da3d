"""Requests over HTTP, against a real uvicorn and a real Redis."""

import asyncio
import http.client
import itertools
import json
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import psutil
import uvloop

import cmsm
from benchmarks.measure import report, seconds
from model_store import ModelStore
from tests.support.processes import ROOT, SHARED_DATA, Listener, Redis, Service

PM25 = SHARED_DATA / "pm25_cmr.csv"


def table():
    """The counties, or where they are absent a simulated table of their shape."""
    if PM25.exists():
        return pd.read_csv(PM25).drop(columns=["FIPS", "name", "Year"])
    print(f"{PM25.name} is absent, so a simulated table stands in.", file=sys.stderr)
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(2132, 12))).add_prefix("x")
    return x.assign(**{"PM2.5": 8 + x.x0 + x.pop("x10"), "CMR": x.x0 + x.pop("x11")}).iloc[
        :, [*range(10), -2, -1]
    ]


def fresh_requests(data):
    """One-row, one-dose CAPO requests, no two alike, so that none is answered from the cache."""
    rows = data.drop(columns=["PM2.5", "CMR"]).to_dict("records")
    for n in itertools.count():
        yield json.dumps({"model": "pm25", "x": [rows[n % len(rows)]], "t": 6 + n * 1e-5}).encode()


def poster(port, path):
    connection = http.client.HTTPConnection("127.0.0.1", port)

    def post(body):
        connection.request("POST", path, body)
        response = connection.getresponse()
        body = response.read()
        assert response.status == 200, body

    return post


def cold(service):
    service.answer("/apo-bounds", model="pm25", t=7)  # load the model
    ask = partial(service.answer, "/apo-bounds", model="pm25")
    best = min(seconds(partial(ask, alpha=alpha)) for alpha in (0.07, 0.06, 0.05))
    report("Default APO request, cold", f"{best:.2f} s")


def latency(services, requests):
    """Medians of 1,000 requests each, taken in turns of 100."""
    command = [sys.executable, "-m", "uvicorn", "benchmarks.empty:app", "--no-access-log", "--port"]
    works = [
        ("Default APO request, cached", "/apo-bounds", itertools.repeat(b'{"model": "pm25"}')),
        ("One-row CAPO request", "/capo-bounds", requests),
    ]
    with Listener(lambda port: [*command, port], cwd=ROOT) as bare:
        calls = {"empty": (poster(bare.port, "/empty"), itertools.repeat(b"{}"))}
        for (work, path, bodies), cache in itertools.product(works, services):
            calls[f"{work}; {cache}"] = poster(services[cache].port, path), bodies
        times = defaultdict(list)
        for _, (key, (post, bodies)) in itertools.product(range(10), calls.items()):
            times[key] += [seconds(partial(post, body)) for body in itertools.islice(bodies, 100)]
    empty = np.median(times.pop("empty"))
    for work, spent in times.items():
        own = np.median(spent)
        report(
            work, f"{own * 1e3:.2f} ms: {own / empty:.1f}x an empty route's {empty * 1e3:.2f} ms"
        )


async def _load(port, requests, clients, count):
    bodies, times = itertools.islice(requests, count), []

    async def client():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for body in bodies:
            started = time.perf_counter()
            writer.write(
                b"POST /capo-bounds HTTP/1.1\r\nhost: x\r\ncontent-length: %d\r\n\r\n%b"
                % (len(body), body)
            )
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
            times.append(time.perf_counter() - started)
        writer.close()

    started = time.perf_counter()
    await asyncio.wait_for(asyncio.gather(*(client() for _ in range(clients))), 600)
    return count / (time.perf_counter() - started), *np.percentile(times, [50, 99]) * 1e3


def load(service, requests, clients, count):
    """Requests a second, and the 50th and 99th percentiles in milliseconds."""
    return uvloop.run(_load(service.port, requests, clients, count))


def throughput(batched, unbatched, requests):
    for clients in (1, 16, 64):
        load(unbatched, requests, clients, 100)
        rounds = [
            [load(s, requests, clients, 2000) for s in (batched, unbatched)] for _ in range(3)
        ]
        (rate, p50, p99), (plain, _, _) = np.median(rounds, 0)
        measured = f"{rate:.0f} a second, p50 {p50:.1f} ms, p99 {p99:.1f} ms; "
        measured += f"{rate / plain:.1f}x unbatched"
        report(f"One-row requests, {clients} at a time", measured)


def memory(service, work, task):
    process = psutil.Process(service.process.pid)
    before = process.memory_info().rss / 1e6
    task()
    after = process.memory_info().rss / 1e6
    report(f"Memory over {work}", f"{before:.0f} MB to {after:.0f} MB")


def main():
    data = table()
    requests = fresh_requests(data)
    with tempfile.TemporaryDirectory() as folder, Redis() as redis:
        ensemble = cmsm.fit(data, "PM2.5", "CMR", progress=False)
        for name in ("pm25", "twin"):
            ModelStore(folder).save(name, ensemble)
        # With room for one model only, every change of model is a reload.
        with Service(folder, redis_url=redis.url, model_bytes=1) as service:
            cold(service)
            with Service(folder) as local:
                latency({"Redis": service, "in-process cache": local}, requests)
            with Service(folder, redis_url=redis.url, max_batch=1) as unbatched:
                throughput(service, unbatched, requests)
            memory(service, "50,000 requests", lambda: load(service, requests, 64, 50_000))

            def reload(times):
                for n in range(times):
                    service.answer(
                        "/apo-bounds", model=("twin", "pm25")[n % 2], t=7 + n / 1000 + times / 1e6
                    )

            reload(10)
            memory(service, "100 model reloads", lambda: reload(100))
