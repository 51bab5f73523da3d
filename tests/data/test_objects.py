"""Data in memory, and files with labels."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import cmsm
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read
from tests.support import samples
from tests.support.samples import linear, quick_fit


@pytest.fixture(scope="module")
def model():
    return quick_fit(linear(), "t", "y", ["x"])


def test_a_series_is_matched_by_label(model):
    data = linear()
    weights = np.exp(data.x)
    shuffled = model.apo_bounds(x=data.sort_values("y"), weights=weights, t=0).estimate
    np.testing.assert_allclose(
        shuffled, model.apo_bounds(x=data, weights=weights.values, t=0).estimate, 1e-5
    )
    with pytest.raises(cmsm.InputError, match="weights"):
        model.apo_bounds(x=data, weights=weights.set_axis(data.index + 1), t=0)


def test_a_frame_carries_the_index_of_its_rows(model):
    data = linear()[lambda d: d.x > 0]
    assert model.capo_bounds(data, t=0, lambdas=1).to_frame()["row"].tolist() == list(data.index)


def test_a_declared_level_is_no_gap():
    frame = pd.DataFrame({"a": pd.Categorical(["None", None, "Some"])})
    assert read(frame, WantedColumns(["a"])).missing("a").tolist() == [False, True, False]


@pytest.mark.parametrize(
    "twin", [pl.from_pandas, pa.Table.from_pandas, lambda d: pl.from_pandas(d).lazy()]
)
def test_polars_and_arrow_are_as_pandas(survey, twin):
    data = samples.survey()
    expected = survey.capo_bounds(data, t=1, outcome="cost").estimate
    np.testing.assert_array_equal(
        survey.capo_bounds(twin(data), t=1, outcome="cost").estimate, expected
    )


def test_columns_labelled_by_integers(model):
    numbered = quick_fit(linear().set_axis([0, 1, 2], axis=1), 1, 2, [0])
    np.testing.assert_array_equal(numbered.apo_bounds(t=0).estimate, model.apo_bounds(t=0).estimate)


def test_durations_as_doses():
    data = linear().assign(t=lambda d: pd.to_timedelta(5 + d.t, "D"))
    curve = quick_fit(data, "t", "y").apo_bounds(t=pd.to_timedelta([4, 6], "D"))
    assert np.ravel(curve.estimate) == pytest.approx([-2, 2], abs=0.4)


def test_close_doses_are_printed_apart():
    doses = [101316, 101320, 101324]
    model = quick_fit(linear().assign(t=lambda d: 101320 + 4 * d.t), "t", "y")
    assert all(str(dose) in str(model.apo_bounds(t=doses)).replace(",", "") for dose in doses)


def test_a_lambda_is_not_calibrated_on_other_data(model):
    with pytest.raises(cmsm.InputError, match="not the data"):
        quick_fit(linear().assign(z=linear(seed=5).x), "t", "y").calibrate_lambda(
            omit="x", data=linear(seed=1).assign(z=linear(seed=5).x)
        )


def test_spss_labels_and_declared_gaps(tmp_path):
    frame = pd.DataFrame({"sex": [1.0, 2, 9], "age": [30.0, 98, 41]})
    labels, gaps = {"sex": {1: "male", 2: "female", 9: "refused"}}, {"sex": [9], "age": [98]}
    pyreadstat.write_sav(
        frame, tmp_path / "d.sav", variable_value_labels=labels, missing_ranges=gaps
    )
    table = read(tmp_path / "d.sav", WantedColumns(["sex", "age"]))
    assert table.columns["sex"].tolist() == ["male", "female", None]
    assert table.missing("age").tolist() == [False, True, False]


def test_a_longitude_among_the_covariates_may_come_in_either_convention():
    data = linear().assign(lon=np.linspace(-60, 60, 400), y=lambda d: d.y + d.lon / 10)
    model = quick_fit(data, "t", "y", ["x", "lon"])
    found = model.capo_bounds({"x": [0] * 3, "lon": [-30, 330, 30]}, t=0).estimate.ravel()
    assert found == pytest.approx([-3, -3, 3], abs=0.4)
