"""`by` a date's month, season, year or hour."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cmsm
from cmsm.data.periods import periods
from tests.support.questions import assert_same_throughout
from tests.support.samples import codes, grid, linear, quick_fit


@pytest.fixture(scope="module")
def data():
    starts = pd.date_range("1975", periods=600, freq="MS")  # midnights, where rounding would tell
    return linear(600).assign(time=starts + pd.to_timedelta(np.arange(600) % 7 // 4 * 23, "h"))


@pytest.fixture(scope="module")
def dated(data):
    return quick_fit(data, "t", "y")


@pytest.mark.parametrize("period", ["month", "season", "year", "hour"])
def test_the_groups_are_those_of_xarray(dated, data, period):
    labels = getattr(xr.DataArray(data.time.to_numpy()).dt, period).values.astype(str)
    expected = dated.apo_bounds(0, x=data.assign(label=pd.Categorical(labels)), by="label")
    for x in (data, None):
        found = dated.apo_bounds(0, x=x, by=f"time.{period}")
        assert {name: own.rows for name, own in found.groups.items()} == {
            name: own.rows for name, own in expected.groups.items()
        }
        assert "by_not_covariate" not in codes(found)
    assert period != "season" or list(found.groups) == ["DJF", "MAM", "JJA", "SON"]


def test_a_month_is_of_its_own_calendar_and_a_gap_stays_one():
    years = np.array([2001 + 59.5 / 360, 2001 + 60 / 360, np.nan])
    np.testing.assert_array_equal(periods("t.month", years, "360_day"), [2, 3, np.nan])
    assert periods("t.season", years, "360_day").tolist() == ["DJF", "MAM", None]


@pytest.mark.parametrize("size", [None, 200])
def test_the_sdk_gives_the_librarys_months(service, climate, size):
    with cmsm.Client(service.url) as client:
        found = client.apo_bounds(
            "climate", 0.3, x=grid(40), by="time.month", rows_per_request=size
        )
    assert_same_throughout(found, climate.apo_bounds(0.3, x=grid(40), by="time.month"))
    assert list(found.groups) == ["1", "2"]


def test_a_column_of_the_very_name_comes_first_and_one_without_dates_is_refused(dated, data):
    own = data.assign(**{"time.month": ["odd", "even"] * 300})
    assert list(dated.apo_bounds(0, x=own, by="time.month").groups) == ["even", "odd"]
    for x in (data, None):
        with pytest.raises(cmsm.InputError, match='needs "x" to hold dates'):
            dated.apo_bounds(0, x=x, by="x.month")
    with pytest.raises(cmsm.InputError, match="Neither"):
        dated.apo_bounds(0, x=data, by="day.month")
