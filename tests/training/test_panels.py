"""Units over the years, fields over the days, and small levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from benchmarks.designs import DESIGNS
from cmsm.core.columns import Schema
from cmsm.data.rows import Rows
from cmsm.training.panels import persistence
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from tests.support.samples import codes, least_squares, linear, quick_fit


def fitted(name):
    trial = DESIGNS[name](np.random.default_rng(0))
    return trial, quick_fit(trial.data, "t", "y", members=40, steps=5, **trial.options)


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
def test_each_units_trend_and_each_years_shock_are_removed():
    trial, model = fitted("unit_trends")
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


@pytest.mark.slow
def test_a_date_and_a_position_leave_each_days_weather_to_learn_from():
    trial, model = fitted("smooth_weather")
    slope = model.slope_bounds(local=True, lambdas=1)
    assert slope.dose_spread == pytest.approx((trial.data.t - 0.5 * trial.data.wind).std(), rel=0.2)
    assert -0.3 < slope.estimate_ci[0] < 0.2 < slope.estimate_ci[1] < 0.7
    assert model.card.report.groups == 30
    assert not codes(slope)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uneven_panel", "stations"])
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
