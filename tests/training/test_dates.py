"""A date brings its trend, its season and its daily cycle."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cmsm.core import dates
from tests.support.samples import assert_same, quick_fit

UNITS = "hours since 1985-01-01"


def hourly(calendar, rows=1500):
    """Thirty years. The season and the hour each drive the dose and the outcome."""
    rng = np.random.default_rng(0)
    hours = np.sort(rng.choice(30 * 360 * 24, rows, replace=False))
    time = cftime.num2date(hours, UNITS, calendar)
    season = np.cos(
        2 * np.pi * np.array([moment.month - 1 + moment.day / 31 for moment in time]) / 12
    )
    pattern = season + np.array([1.5 * (9 <= moment.hour < 17) for moment in time]) + hours / 2e5
    t, y = (pattern + spread * rng.normal(size=rows) for spread in (0.7, 0.3))
    return xr.Dataset({"t": ("time", t), "y": ("time", y)}, {"time": time})


@pytest.fixture(scope="module")
def model():
    return quick_fit(hourly("360_day"), "t", "y", ["time"], steps=5)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day", "julian"])
@pytest.mark.slow
def test_a_files_dates_are_adjusted_for_in_any_calendar(tmp_path, calendar):
    hourly(calendar).to_netcdf(tmp_path / "data.nc")
    model = quick_fit(tmp_path / "data.nc", "t", "y", ["time"], steps=5)
    assert model.card.columns.covariates[0].cycles == ["season", "hour"]
    assert abs(model.effect_bounds(0.5, 1.5, 1).estimate) < 0.05  # unadjusted, 0.7


def test_a_date_may_be_asked_about_as_a_decimal_year(model):
    date = {"time": [cftime.Datetime360Day(2000, 7, 1, 12)]}
    assert_same(model.capo_bounds({"time": [2000 + 180.5 / 360]}), model.capo_bounds(date))


def test_a_date_from_another_calendar_keeps_its_hour(model):
    moments = [f"2003-{month:02}-17T{hour:02}:00" for month in range(1, 13) for hour in (12, 22)]
    noon, night = model.capo_bounds({"time": moments}, 1, 1).estimate.reshape(12, 2).T
    assert noon - night == pytest.approx([1.5] * 12, abs=0.3)


@pytest.mark.parametrize(
    ("step", "count", "cycles"),
    [("D", 200, []), ("D", 900, ["season"]), ("6h", 200, ["hour"]), ("YS", 60, [])],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.slow
def test_only_cycles_that_repeat_in_the_data_are_used(tmp_path, step, count, cycles, suffix):
    rng, path = np.random.default_rng(0), tmp_path / f"data.{suffix}"
    frame = pd.DataFrame(rng.normal(size=(count, 2)), columns=["t", "y"])
    frame["day"] = pd.date_range("1960-01-01", periods=count, freq=step)
    getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    [day] = quick_fit(path, "t", "y", steps=1).card.columns.covariates
    assert (day.calendar, day.cycles) == ("proleptic_gregorian", cycles)


def test_monthly_means_stamped_at_mid_month_have_no_daily_cycle():
    edges = pd.date_range("2000-01-01", periods=49, freq="MS")
    years = np.array([dates.year(moment) for moment in edges[:-1] + (edges[1:] - edges[:-1]) / 2])
    assert dates.cycles_in(years, dates.GREGORIAN) == ["season"]


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "noleap"])
def test_the_hour_survives_in_a_decimal_year(calendar):
    hours = np.random.default_rng(0).integers(24 * 365 * 700, size=300)
    moments = cftime.num2date(hours, "hours since 1590-01-01", calendar)
    found = dates.phase(np.array([dates.year(moment) for moment in moments]), "hour", calendar)
    assert 24 * found == pytest.approx([moment.hour for moment in moments])
