"""Units over the years, fields over the days, and small levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import zscore

from benchmarks.designs import DESIGNS
from cmsm.core.columns import Schema
from cmsm.data.rows import Rows
from cmsm.training.panels import own_lines, periods, persistence
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from tests.support.samples import codes, least_squares, linear, quick_fit


def fitted(name, **options):
    trial = DESIGNS[name](np.random.default_rng(0))
    return trial, quick_fit(trial.data, "t", "y", members=40, steps=5, **trial.options, **options)


@pytest.mark.parametrize(
    ("step", "group", "groups"),
    [("4h", None, 34), ("1D", None, None), ("10min", None, None), ("4h", "g", 8)],
)
def test_spells_of_days_are_the_groups_unless_another_is_named(step, group, groups):
    data = linear().assign(
        time=pd.date_range("2001-12-01", periods=400, freq=step), g=np.arange(400) % 8
    )
    roles = Roles(treatment="t", outcome="y", covariates=["x", "time"], group=group)
    found = prepare(data, roles, context=False).rows.groups
    assert (None if found is None else found.max() + 1) == groups


@pytest.mark.parametrize("rho", [0, 0.6])
def test_persistence_is_found_in_the_order_of_the_years(rho):
    errors = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(300, 50)))[:, 20:]
    unit, year = np.divmod(order := np.random.default_rng(1).permutation(9000), 30)
    dose = {"name": "t", "minimum": 0, "maximum": 1, "usual": (0, 1)}
    columns = Schema(treatment=dose, outcomes=[], covariates=[{"name": "year"}])
    residuals = (errors - errors.mean(1, keepdims=True)).ravel()[order]
    found = persistence(columns, Rows(year[:, None].astype(np.float32), unit), residuals)
    assert found == pytest.approx((1 + rho) / (1 - rho), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("categorical", [[], ["year"]])
def test_each_units_trend_and_each_years_shock_are_removed(categorical):
    trial, model = fitted("unit_trends", categorical=categorical)
    units, years = (pd.get_dummies(trial.data[name], dtype=float) for name in ("unit", "year"))
    right = pd.concat(
        [
            trial.data[["t", "y"]],
            units,
            years,
            units.mul(trial.data.year - 2010, axis=0).add_prefix("by"),
        ],
        axis=1,
    )
    fit, slope = least_squares(right, "y", "t"), model.slope_bounds(local=True, lambdas=1)
    assert slope.estimate == pytest.approx(fit.slope, abs=1.5 * fit.error)
    assert "unit × year" in model.card.report.terms["y"]


@pytest.mark.parametrize("written", [int, "{}/1".format, "FY200{}".format, "200{}-01-01".format])
def test_the_period_is_what_tells_a_units_rows_apart(written):
    unit, year = np.divmod(np.arange(400), 8)
    data = linear().assign(children=lambda d: (2 * d.x).round(), year=[*map(written, year)])
    roles = Roles(treatment="t", outcome="y", group="unit")
    found = prepare(data.assign(unit=unit), roles, context=False)
    [(name, period)] = periods(found.columns, found.rows).items()
    assert name == "year"
    assert period.times == pytest.approx(zscore(year), abs=0.01)
    assert found.rows.x[:, : len(period.form)] @ period.form == pytest.approx(period.times)


@pytest.mark.parametrize("trend", [0, 1])
def test_each_units_line_is_that_of_least_squares_with_every_dummy(trend):
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.flatnonzero(rng.random(600) < 0.8), 12)
    x = (rng.normal(size=50)[unit] + rng.normal(size=len(unit)))[:, None]
    t = x[:, 0] + np.sin(year) + trend * year * rng.normal(size=50)[unit] + rng.normal(size=len(x))
    level, slope = own_lines(unit, year / 1, x, t, np.ones(len(t)))
    common, units = np.hstack([x, np.eye(12)[year]]), np.eye(50)[unit]

    def left(*columns):
        design = np.column_stack(columns)
        return t - design @ np.linalg.lstsq(design, t)[0]

    assert slope.any() == trend
    expected = left(common, units, trend * units * year[:, None])
    assert left(common, level[unit] + slope[unit] * year) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("categorical", [[], ["year"]])
def test_trends_are_removed_where_units_are_too_many_for_an_effect_each(categorical):
    slope = fitted("many_units", categorical=categorical)[1].slope_bounds(local=True, lambdas=1)
    assert 0.85 < slope.estimate_ci[0] < slope.estimate_ci[1] < 1.15


@pytest.mark.slow
def test_a_dose_by_unit_and_year_is_learnt_from_those_cells():
    rng, cell = np.random.default_rng(0), np.arange(240).repeat(8)
    unit, year = np.divmod(cell, 8)
    common = rng.normal(size=30)[unit] + rng.normal(size=8)[year]
    t, shared = rng.normal(size=(2, 240))[:, cell]
    y = common + 0.5 * (t + common) + 0.5 * shared + rng.normal(size=len(t))
    data = pd.DataFrame({"unit": unit, "year": year, "t": t + common, "y": y})
    model = quick_fit(data, "t", "y", ["unit", "year"], group="unit", members=40, steps=5)
    cells = pd.get_dummies(data.groupby(cell).mean(), columns=["unit", "year"], dtype=float)
    fit, found = least_squares(cells, "y", "t"), model.effect_bounds(-1, 1, 1)
    assert found.estimate == pytest.approx(2 * fit.slope, abs=2 * fit.error)
    assert np.ptp(found.estimate_ci) < 1.8 * 3.92 * 2 * fit.error


@pytest.mark.slow
def test_a_date_that_is_also_the_group_does_not_trace_the_weather():
    trial, model = fitted("smooth_weather", group="date")
    left = trial.data.t - 0.5 * trial.data.wind
    within = left - left.groupby(trial.data.date).transform("mean")
    slope = model.slope_bounds(local=True, lambdas=1)
    assert slope.dose_spread == pytest.approx(within.std(), rel=0.2)


@pytest.mark.slow
def test_a_date_and_a_position_leave_each_days_weather_to_learn_from():
    trial, model = fitted("smooth_weather")
    slope = model.slope_bounds(local=True, lambdas=1)
    assert slope.dose_spread == pytest.approx((trial.data.t - 0.5 * trial.data.wind).std(), rel=0.2)
    assert -0.3 < slope.estimate_ci[0] < 0.2 < slope.estimate_ci[1] < 0.7
    assert model.card.report.groups == 30
    assert not codes(slope)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uneven_panel", "stations", "many_units"])
def test_one_rows_interval_allows_for_the_error_in_its_groups_own_effect(name):
    trial, model = fitted(name)
    found, (truth, _) = model.capo_bounds(trial.points, trial.doses, 1), trial.capo(1, False)
    assert np.mean((found.ci_lower <= truth) & (truth <= found.ci_upper)) > 0.9
    assert np.mean(found.ci_upper - found.ci_lower) < 2 * 3.92 * np.std(found.estimate - truth)


@pytest.mark.slow
def test_a_small_levels_straight_line_stays_straight():
    curve = fitted("small_level")[1].apo_bounds(np.linspace(-2, 2, 5), 1, by="kind").groups["rare"]
    assert np.diff(curve.estimate) == pytest.approx([-1] * 4, abs=0.4)
    assert np.ptp(np.diff(curve.estimate)) < 0.25
