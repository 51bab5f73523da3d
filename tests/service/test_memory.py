"""No request within the limits takes much more memory than the budget."""

import json
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from cmsm.questions.request import ARROW
from model_store import ModelStore
from service.settings import MIB
from tests.support import samples
from tests.support.processes import Service, wait_until
from tests.support.samples import assert_same, quick_fit

WORKING, ENCODED = 96 * MIB, 32 * MIB
FIXED = 128 * MIB  # tiles, the cache, and what the allocator keeps

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="Needs Linux"),
]


@pytest.fixture(scope="module")
def tight(tmp_path_factory, demo, spatial):
    folder, data = tmp_path_factory.mktemp("tight"), samples.linear(3000)
    wide = quick_fit(data.assign(site=[f"s{n % 100}" for n in range(3000)]), "t", "y", steps=2)
    for name, model in {"demo": demo, "spatial": spatial, "wide": wide}.items():
        ModelStore(folder).save(name, model)
    limits = {"max_working_bytes": WORKING, "max_encoded_bytes": ENCODED, "cache_bytes": 8 * MIB}
    with Service(folder, **limits, max_work=6e7) as service:
        service.answer("/slope-bounds", model="demo", by="x")
        service.usual = resident(service, "VmRSS")
        yield service


def resident(service, name):
    lines = Path(f"/proc/{service.process.pid}/status").read_text().splitlines()
    return 1024 * int(next(line.split()[1] for line in lines if line.startswith(name)))


def growth(service, task):
    """The task's result, and the server's peak meanwhile, beyond what it held at first."""
    Path(f"/proc/{service.process.pid}/clear_refs").write_text("5")
    return task(), resident(service, "VmHWM") - service.usual


def random_request(rng):
    def some(*sizes):
        return int(rng.choice(sizes))

    name, rows = rng.choice(["demo"] * 4 + ["spatial", "wide"]), some(1, 50, 50, 1700, 30_000)
    x = {"x": rng.uniform(0.2, 1.8, rows), "t": rng.uniform(0.2, 0.8, rows)}
    if name == "spatial":
        x = dict.fromkeys(("rh", "sst", "lat", "lon", "aod"), x["t"])
    x = {column: values.round(3).tolist() for column, values in x.items()}
    x |= {"tag": rng.integers(some(2, 50), size=rows).tolist()}
    x |= {"site": ["s1"] * rows} if name == "wide" else {}
    doses = np.linspace(0.2, 0.8, some(2, 32, 1024)).tolist()
    body = {"model": name, "x": x, "lambdas": np.linspace(1, 9, some(1, 4, 128)).tolist()}
    body |= rng.choice([{}, {}, {"sharp": True}, {"method": "line", "draws": some(8, 100_000)}])
    if rng.random() < 0.3:  # so that little work is left for many rows
        body["weights"] = [1] + [0] * (rows - 1)
    by, each = {"by": "tag", "bins": 50, "weights": None}, {"per_row": True, "weights": None}
    path, options = [
        ("/apo-bounds", {"t": doses} | rng.choice([{}, by, {"simultaneous": True}])),
        ("/effect-bounds", {"t0": 0.2, "t1": 0.8} | rng.choice([{}, by, each])),
        ("/slope-bounds", {"t": doses} | rng.choice([{}, by, each])),
        ("/slope-bounds", {"t": doses, "scale": "log-log"} | rng.choice([{}, by, each])),
        ("/slope-bounds", {"local": True} | rng.choice([by, each])),
        ("/shift-bounds", {"shift": 0.1} | by),
        ("/compare-curve", {"t": doses, "y": doses}),
        ("/sums", {"t": doses, "groups": 50, "cells": x["tag"]}),
        ("/capo-bounds", {"t": doses, "weights": None}),
    ][rng.integers(9)]
    return path, {field: value for field, value in (body | options).items() if value is not None}


def test_a_search_over_legal_requests_finds_none_beyond_the_budget(tight, pool):
    rng, statuses = np.random.default_rng(0), []
    for _ in range(12):
        asked = [random_request(rng) for _ in range(6)]
        responses, grown = growth(
            tight, lambda asked=asked: list(pool.map(lambda r: tight.post(r[0], **r[1]), asked))
        )
        assert grown < WORKING + ENCODED + FIXED, [path for path, _ in asked]
        for response in responses:
            assert response.is_success or response.json()["code"] == "limit_exceeded", response.text
            statuses.append(response.status_code)
    assert statuses.count(200) > len(statuses) / 3
    wait_until(lambda: not tight.metric("cmsm_working_bytes"))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (50, {"by": "x", "bins": 50, "t": np.linspace(0.2, 0.8, 1024).tolist()}),
        (700, {"per_row": True, "t": [0.2, 0.8], "lambdas": np.linspace(1, 2, 128).tolist()}),
    ],
    ids=["groups", "rows"],
)
def test_a_slope_is_worked_out_in_pieces(tight, rows, options):
    x = {"x": np.linspace(0.2, 1.8, rows).tolist()}
    tight.usual = resident(tight, "VmRSS")
    response, grown = growth(
        tight, lambda: tight.post("/slope-bounds", model="demo", x=x, **options)
    )
    assert response.status_code == 200, response.text
    assert grown < WORKING + FIXED


def test_what_cannot_be_cut_is_refused_by_the_setting(tight):
    rows, doses = {"x": np.linspace(0.2, 1.8, 50).tolist()}, np.linspace(0.2, 0.8, 1024).tolist()
    body = {"model": "demo", "x": rows, "by": "x", "bins": 50, "t": doses, "scale": "log-log"}
    assert "CMSM_MAX_WORKING_BYTES" in tight.post("/slope-bounds", **body).json()["detail"]
    rows = {"x": [1] * 60_000, "site": ["s1"] * 60_000}
    assert "CMSM_MAX_ENCODED_BYTES" in tight.post("/apo-bounds", model="wide", x=rows).text


def test_a_category_that_comes_as_integers_is_counted_by_its_levels(tmp_path):
    data = samples.linear(2000).assign(site=np.arange(2000) % 50)
    ModelStore(tmp_path).save("m", quick_fit(data, "t", "y", categorical="site", steps=2))
    with Service(tmp_path, max_answer_values=2000) as service:
        body = {"model": "m", "x": data[:50].to_dict("list"), "t": 1, "by": "site", "bins": 1}
        assert "CMSM_MAX_ANSWER_VALUES" in service.post("/apo-bounds", **body).text


def post_arrow(service, batches, **fields):
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)
    schema = None
    for batch in batches:
        if schema is None:
            schema = batch.schema.with_metadata({"cmsm": json.dumps({"model": "demo"} | fields)})
            writer = pa.ipc.new_stream(sink, schema, options=options)
        writer.write_batch(batch)
    writer.close()
    service.usual, body = resident(service, "VmRSS"), sink.getvalue().to_pybytes()
    headers = {"content-type": ARROW}
    return growth(service, lambda: service.http.post("/apo-bounds", content=body, headers=headers))


def test_dictionary_deltas_are_not_kept_apart(tight, demo):
    levels = pa.array([f"{n:01000}" for n in range(1500)])
    batches = (
        pa.record_batch(
            {
                "x": [1.0 + n % 2],
                "unused": pa.DictionaryArray.from_arrays([n], levels[: n + 1]),
                "tag": pa.DictionaryArray.from_arrays([n // 700], list("abc")[: 1 + n // 700]),
            }
        )
        for n in range(1500)
    )
    response, grown = post_arrow(tight, batches, t=0.5, by="tag")
    assert grown < 64 * MIB
    x = pd.DataFrame({"x": 1.0 + np.arange(1500) % 2, "tag": np.repeat([*"abc"], [700, 700, 100])})
    assert_same(response.json()["groups"]["c"], demo.apo_bounds(0.5, x=x, by="tag").groups["c"])


def test_a_long_level_is_not_spelled_out_for_each_row(tight):
    tag = pa.DictionaryArray.from_arrays([0] * 899 + [1], ["w" * 200_000, "short"])
    response, grown = post_arrow(
        tight, [pa.record_batch({"x": [1.0] * 900, "tag": tag})], t=0.5, by="tag"
    )
    assert len(response.json()["groups"]) == 2
    assert grown < 64 * MIB


def test_an_answer_keeps_its_share_until_it_is_read(tight):
    body = json.dumps({"model": "demo", "x": {"x": [1] * 2500}}).encode()
    with socket.socket() as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.connect(("127.0.0.1", tight.port))
        head = f"POST /capo-bounds HTTP/1.1\r\nhost: x\r\ncontent-length: {len(body)}\r\n\r\n"
        reader.sendall(head.encode() + body)
        assert reader.recv(12) == b"HTTP/1.1 200"
        assert tight.metric("cmsm_working_bytes") > 10 * MIB
    wait_until(lambda: not tight.metric("cmsm_working_bytes"))
