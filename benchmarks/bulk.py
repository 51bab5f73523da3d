"""Large answers through the SDK, and what large requests do to a probe."""

import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection

import numpy as np
import psutil

import cmsm
from benchmarks.measure import race, report, seconds, time_and_memory
from benchmarks.service import table
from model_store import ModelStore
from tests.support.processes import Redis, Service


def sdk_against_library(service, ensemble, data):
    doses, server = np.linspace(5, 10, 8), psutil.Process(service.process.pid)
    rng = np.random.default_rng(0)

    def rows(count):  # new ones each time, which no cache holds
        return data.iloc[rng.integers(len(data), size=count)]

    with cmsm.Client(service.url) as client:
        ask = partial(client.capo_bounds, "pm25", t=doses)
        ask(rows(20_000))
        library, sdk = race(
            lambda: ensemble.capo_bounds(rows(100_000), doses), lambda: ask(rows(100_000))
        )
        measured = f"{sdk:.1f} s: {sdk / library:.2f}x the library's {library:.1f} s"
        report("CAPO of 100,000 rows, 8 doses and four Λ, by the SDK", measured)
        before = server.memory_info().rss / 1e6
        grown = time_and_memory(lambda: ask(rows(400_000)), server)[1]
        report(
            "The server's memory over 400,000 such rows",
            f"{before:.0f} MB, and at most {grown:.0f} MB more",
        )


def exchange(port, path, body=None):
    connection = HTTPConnection("127.0.0.1", port)
    connection.request("POST" if body else "GET", path, body)
    response = connection.getresponse()
    while response.read(2**16):
        pass
    connection.close()
    return response.status


def probes(service, data):
    x, one = data.drop(columns=["PM2.5", "CMR"]), {"model": "pm25", "t": 7, "lambdas": 1}
    grid = {"t": np.linspace(5, 10, 1024).tolist(), "lambdas": np.linspace(1, 3, 128).tolist()}
    many = x.sample(100_000, replace=True, random_state=0)
    bodies = {
        "1,024 doses by 128 Λ": one | grid | {"x": x[:1].to_dict("list")},
        "100,000 rows as JSON objects": one | {"x": many.to_dict("records")},
        "An answer of 4.6 million numbers": {"model": "pm25", "x": many[:8000].to_dict("list")},
        "15 million doses": one | {"t": [1] * 15_000_000},
        "10 million empty rows": one | {"x": [{}] * 10_000_000},
    }
    server = psutil.Process(service.process.pid)
    for work, fields in bodies.items():
        body, waits, status = json.dumps(fields, separators=",:").encode(), [], []

        def watch(body=body, waits=waits, status=status):
            with ThreadPoolExecutor(1) as sender:
                sent = sender.submit(exchange, service.port, "/capo-bounds", body)
                while not sent.done():
                    waits.append(seconds(partial(exchange, service.port, "/healthz")))
                    time.sleep(0.005)
            status.append(sent.result())

        spent, grown = time_and_memory(watch, server)
        measured = f"{status[0]} in {spent:.1f} s and {grown:.0f} MB"
        report(work, f"{measured}; slowest probe {1e3 * max(waits):.0f} ms")
    assert service.metric("cmsm_cache_errors_total") == 0


def main():
    data = table()
    ensemble = cmsm.fit(data, "PM2.5", "CMR", progress=False)
    with tempfile.TemporaryDirectory() as folder, Redis() as redis:
        ModelStore(folder).save("pm25", ensemble)
        with Service(folder, redis_url=redis.url) as service:
            sdk_against_library(service, ensemble, data)
            probes(service, data)
