"""The same rows give the same answer from every container, in the library and over HTTP."""

import json
from datetime import date, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmsm
from model_store import ModelStore
from tests.service.test_arrow import post, stream
from tests.support.processes import Service
from tests.support.samples import assert_same, linear, quick_fit

LEVELS, START = ["sea", "ice", "None"], date(2020, 1, 1)
ASKED = {"model": "m", "t": 0, "lambdas": 1.5}
ROW = st.tuples(
    st.none() | st.integers(-200, 200).map(lambda cents: cents / 100),
    st.sampled_from([*LEVELS, None]),
    st.none() | st.integers(0, 399).map(lambda days: START + timedelta(days)),
)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    data, rng = linear(), np.random.default_rng(0)
    ground = rng.choice([*LEVELS, None], 400)
    data = data.assign(ground=ground, day=pd.date_range(START, periods=400), z=rng.normal(size=400))
    data = data.assign(y=data.y + data.z + 2 * (ground == "ice") + (ground == "None")).drop(
        columns="x"
    )
    data.loc[:9, ["z", "day"]] = None
    store = ModelStore(folder := tmp_path_factory.mktemp("store"))
    store.save("m", model := quick_fit(data, "t", "y", steps=5))
    store.save("whole", quick_fit(data.dropna(), "t", "y", ["ground"], steps=1))
    with Service(folder) as service:
        yield model, service


def arrow_tables(z, ground, day):
    words = pa.array(ground, pa.string())
    plain = {"z": pa.array(z, pa.float64()), "ground": words, "day": pa.array(day, pa.date32())}
    decimals = pa.array([None if v is None else Decimal(str(v)) for v in z], pa.decimal128(5, 2))
    yield plain
    yield {name: column.dictionary_encode() for name, column in plain.items()}
    yield plain | {"z": decimals, "ground": words.cast(pa.string_view()), "other": [[1]] * len(z)}
    yield {name: pa.chunked_array([column[:1], column[1:]]) for name, column in plain.items()}
    frame = pl.DataFrame(pa.table(plain)).with_columns(pl.col("ground").cast(pl.Categorical))
    yield dict(zip(plain, pa.table(frame).columns, strict=True))


@settings(max_examples=12)
@given(st.lists(ROW, min_size=1, max_size=6))
def test_every_container_gives_one_answer(served, tmp_path_factory, rows):
    (model, service), (z, ground, day) = served, map(list, zip(*rows, strict=True))
    columns = {"z": z, "ground": ground, "day": [each and each.isoformat() for each in day]}
    expected, frame = model.capo_bounds(columns, 0, 1.5), pd.DataFrame(columns).assign(row=1)
    folder = tmp_path_factory.mktemp("files")
    frame.to_csv(folder / "x.csv", index=False)
    (folder / "x.json").write_text(json.dumps(columns))
    containers = [frame, frame.astype({"ground": "category"}), *folder.iterdir()]
    for table in arrow_tables(z, ground, day):
        containers += [table, pa.table(table), pl.DataFrame(pa.table(table))]
        assert_same(post(service, stream(table, ASKED)).json(), expected)
    for x in containers:
        assert_same(model.capo_bounds(x, 0, 1.5), expected)
    assert_same(service.answer("/capo-bounds", x=columns, **ASKED), expected)


SEA = {"ground": ["sea", "ice", "sea"]}


@pytest.mark.parametrize(
    "columns",
    [
        {"ground": pa.array(["sea", None, "ice"]).dictionary_encode()},
        {"ground": pa.array([None], pa.string()).dictionary_encode()},
        SEA | {"cmsm:weights": pa.array([1.0, None, 2.0]).dictionary_encode()},
        SEA | {"cmsm:weights": [time(1), time(2), time(3)]},
        SEA | {"cmsm:weights": [[1], [2], [3]]},
    ],
)
def test_a_gap_or_a_weight_that_json_could_not_send_is_refused_in_arrow_too(served, columns):
    assert post(served[1], stream(columns, {"model": "whole"}), "/apo-bounds").status_code == 422


def test_views_that_spell_out_far_more_than_was_sent_are_refused(served):
    one = pa.array(["a" * 2**20], pa.string_view())
    views = pa.py_buffer(one.buffers()[1].to_pybytes()[:16] * 200)
    column = pa.Array.from_buffers(one.type, 200, [None, views, one.buffers()[2]])
    assert (
        "repeats long texts" in post(served[1], stream({"ground": column}, {"model": "whole"})).text
    )


def test_dates_and_gaps_label_their_groups(served):
    when = pa.array([date(2020, 2, 1), None, date(2020, 3, 1)])
    labels, fields = (
        ["2020-02-01", "2020-03-01", "(missing)"],
        {"model": "whole", "t": 0, "by": "when"},
    )
    for column in (when, when.dictionary_encode()):
        reply = post(served[1], stream(SEA | {"when": column}, fields), "/apo-bounds")
        assert list(reply.json()["groups"]) == labels
    with cmsm.Client(served[1].url) as client:
        assert list(client.apo_bounds(x=SEA | {"when": when}, **fields).groups) == labels
    assert next(iter(served[0].apo_bounds(0, by="day").groups)).startswith("2020-01-1")
