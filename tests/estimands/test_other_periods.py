"""Rows whose period, or unit, training never saw; and the look-up of those that it did."""

import cftime
import numpy as np
import pandas as pd
import pytest

import cmsm
from benchmarks.fixed_effects import grid
from tests.support.samples import assert_same, codes, panel, quick_fit

DATA = panel()


@pytest.fixture(scope="module")
def fixed():
    return quick_fit(DATA, "t", "y", ["x"], members=40, fixed_effects=["iso[year]", "year"])


@pytest.fixture(scope="module")
def monthly():
    data = grid((48, 4, 5)).assign_coords(lat=[10.1, 10.2, 10.3, 10.4], lon=[-20, -10, 0, 10, 20])
    return data, quick_fit(data, "t", "y", ["wind"], members=40, fixed_effects="lat^lon^time.month")


def test_a_rows_curve_has_its_own_levels_effects_however_many_rows_are_asked(fixed):
    design = pd.get_dummies(DATA.iso, dtype=float)
    design = np.column_stack(
        [design, design.mul(DATA.year - 2007, axis=0), pd.get_dummies(DATA.year), DATA[["x", "t"]]]
    ).astype(float)
    expected = (design @ np.linalg.lstsq(design, DATA.y)[0])[:60]
    many = fixed.capo_bounds(DATA[:60], DATA.t[:60], 1)
    assert many.estimate.diagonal() == pytest.approx(expected, abs=0.15)
    few = fixed.capo_bounds(DATA[:3], DATA.t[:3], 1)
    assert few.ci_upper[0] == pytest.approx(many.ci_upper[0, :3, :3], abs=1e-3)
    assert not {"other_period", "covariates_far"} & codes(many)


@pytest.mark.parametrize(
    "x", [DATA.drop(columns="year"), DATA.assign(year=2090), DATA.assign(year=np.nan)]
)
def test_a_change_is_answered_for_any_period_with_a_note_and_a_curve_with_a_warning(fixed, x):
    change = fixed.shift_bounds(0.3, lambdas=1, x=x)
    assert change.estimate == pytest.approx(fixed.shift_bounds(0.3, lambdas=1).estimate, rel=1e-3)
    assert 'Note: 900 of 900 rows lack "year"' in str(change)
    assert "covariates_far" not in codes(change)
    curve = fixed.apo_bounds(0, 1, x)
    assert curve.estimate == pytest.approx(fixed.apo_bounds(0, 1, DATA).estimate, abs=0.01)
    assert {"other_period", "covariates_far"} <= codes(curve)


def test_the_parts_of_a_population_add_up_their_rows_of_another_period(fixed, tmp_path):
    DATA.assign(year=DATA.year + 10).to_parquet(x := tmp_path / "rows.parquet")
    whole, parts = (fixed.effect_bounds(0, 1, 1, x, **own) for own in ({}, {"chunk_rows": 100}))
    assert_same(parts, whole)
    assert "600 of 900 rows" in str(parts)


def test_the_doses_effect_does_not_run_on_with_the_calendar():
    data = DATA.assign(y=DATA.y - 0.1 * (DATA.year - 2007) * DATA.t)
    model = quick_fit(data, "t", "y", ["x", "iso", "year"], group="iso")
    effects = [
        model.effect_bounds(0, 1, 1, data.assign(year=y)).estimate for y in (2014, 2090, 1900)
    ]
    assert effects == pytest.approx([0.3, 1, 1], abs=0.2)


def test_a_unit_that_training_never_saw_is_refused_by_name_or_else_warned_of(fixed, monthly):
    with pytest.raises(cmsm.InputError, match="is a level that training never saw"):
        fixed.effect_bounds(0, 1, 1, DATA.assign(iso="Atlantis"))
    data, model = monthly
    moved = model.effect_bounds(0, 1, 1, data.assign_coords(lat=data.lat + 0.05))
    assert "960 of 960 rows have a level of lat^lon^time.month that training never saw" in str(
        moved
    )


def test_a_cells_month_is_found_in_any_year_calendar_precision_and_longitude(monthly):
    data, model = monthly
    year = data.isel(time=slice(12))
    later = year.assign_coords(
        time=[cftime.Datetime360Day(2090, month, 1) for month in range(1, 13)],
        lat=year.lat.astype(np.float32),
        lon=year.lon % 360,
    )
    now, then = (model.capo_bounds(own, 0, 1) for own in (year, later))
    assert_same(then, now)
    assert codes(then) == codes(now)


def test_without_a_time_a_cell_has_the_mean_of_its_months(monthly):
    data, model = monthly
    year = data.isel(time=slice(12)).assign(wind=lambda d: 0 * d.wind)
    months, timeless = (model.capo_bounds(x, 0, 1) for x in (year, year.isel(time=0, drop=True)))
    assert timeless.estimate[:, 0] == pytest.approx(
        months.estimate.reshape(12, 20).mean(0), abs=1e-3
    )


def test_the_models_own_rows_can_be_split_by_what_only_names_levels(fixed, monthly):
    data, model = monthly
    own, given = (model.apo_bounds(0, 1, x, by="time.season") for x in (None, data))
    assert own.groups["JJA"].estimate == pytest.approx(given.groups["JJA"].estimate, abs=0.02)
    assert "only moves the level" in str(fixed.effect_bounds(0, 1, 1, by="year"))
