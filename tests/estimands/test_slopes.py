import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cmsm
from model_store import ModelStore
from tests.support.processes import ROOT
from tests.support.samples import assert_same, codes, gaussian_reach, lambda_for, linear, quick_fit


def test_a_slopes_bounds_are_the_analytic_ones_for_a_gaussian_outcome(gaussian):
    doses = np.array([-1, -0.5, 0, 1.5])
    slope, weight = gaussian.slope_bounds(doses, lambdas=[1, 1.6, 3]), 3 / 3.5  # Σ |t| / Σ t²
    reach = weight * np.array([gaussian_reach(lam) for lam in slope.lambdas])
    np.testing.assert_allclose([slope.lower, slope.upper], [2 - reach, 2 + reach], atol=0.04)
    assert slope.estimate_ci[0] < slope.estimate == slope.lower[0] < slope.estimate_ci[1]
    found = gaussian.slope_bounds(doses, null_effect=1.5).robustness
    assert found == pytest.approx(lambda_for(0.5 / weight), rel=0.04)


def test_the_slope_over_two_doses_is_the_effect_over_their_distance(demo):
    slope, effect = demo.slope_bounds([0.75, 0.25]), demo.effect_bounds(0.25, 0.75)
    np.testing.assert_allclose(
        [slope.ci_lower, slope.upper], [2 * effect.ci_lower, 2 * effect.upper]
    )
    assert slope.robustness == pytest.approx(effect.robustness, rel=1e-4)


def test_the_default_doses_are_even_quantiles(demo):
    doses = cmsm.simulate.DoseResponse().sample(1000).t
    expected = np.quantile(doses, np.linspace(0.05, 0.95, 10))
    assert demo.slope_bounds(lambdas=1).t == pytest.approx(expected, abs=0.011)


def test_the_logarithmic_scales_give_a_power_laws_exponent(power_law):
    doses = np.array([0.5, 1, 2])
    elasticity = power_law.slope_bounds(doses, "log-log", lambdas=2)
    assert elasticity.estimate == pytest.approx(0.4, abs=0.02)
    assert "susceptibility d ln y / d ln t is 0." in elasticity.sentence
    curve = power_law.apo_bounds(doses, 2)
    steepest = np.log(curve.upper[0, 2] / curve.lower[0, 0]) / np.log(4)
    assert elasticity.upper[0] == pytest.approx(steepest, rel=1e-3)
    per_log = 10 * np.exp(0.02) * (2**0.4 - 0.5**0.4) / np.log(4)
    assert power_law.slope_bounds(doses, "log-dose").estimate == pytest.approx(per_log, rel=0.05)


def test_a_bound_that_reaches_zero_on_a_log_scale_is_unbounded(gaussian):
    doses = [0.5, 4]  # y is 1, then 8
    slope = gaussian.slope_bounds(doses, "log-log", lambdas=[1, 1.5, 20], widen=False)
    assert np.isfinite([slope.lower, slope.upper[[0, 1, 1]]]).all()
    assert slope.upper[2] == slope.ci_upper[2] == np.inf
    assert "unbounded" in codes(slope)
    assert "to unbounded" in str(slope)
    assert json.loads(slope.to_json())["upper"][2] is None
    assert cmsm.Slope.model_validate_json(slope.to_json()).upper[2] == np.inf
    assert np.isfinite(slope.plot(Figure().subplots()).get_ylim()).all()


@pytest.mark.parametrize(
    ("doses", "scale", "message"),
    [
        ([0, 1], "log-dose", "0 is not positive"),
        (None, "log-log", "Give positive doses"),
        ([1, 1], "linear", "two different doses"),
        ([0, 5e-324], "linear", "too close"),
        ([1, 2], "log", "log-dose"),
    ],
)
def test_doses_that_have_no_slope_are_refused(gaussian, doses, scale, message):
    with pytest.raises(cmsm.InputError, match=message):
        gaussian.slope_bounds(doses, scale)


def test_a_negative_outcome_has_no_logarithm(gaussian):
    with pytest.raises(cmsm.InputError, match="average outcome is not positive"):
        gaussian.slope_bounds([1, 2], "log-log", x={"x": [-3]})
    rows = gaussian.slope_bounds([1, 2], "log-log", x={"x": [-3, 0]}, lambdas=1, per_row=True)
    assert rows.estimate == pytest.approx([np.nan, 1], abs=0.03, nan_ok=True)
    assert "not_positive" in codes(rows)


def test_a_shifts_bounds_are_the_analytic_ones_and_do_not_close_at_zero(gaussian):
    x = linear(500).assign(t=lambda d: d.t + 1)
    reach = np.array([0, gaussian_reach(1.6)])
    for change, truth in (
        ({"shift": 0.25}, 0.5),
        ({"shift": 0}, 0),
        ({"factor": 0.7}, -0.6 * x.t.mean()),
    ):
        found = gaussian.shift_bounds(**change, x=x, lambdas=[1, 1.6], widen=False)
        np.testing.assert_allclose(
            [found.lower, found.upper], [truth - reach, truth + reach], atol=0.02
        )
    assert found.sentence.startswith("Multiplying t by 0.7 everywhere lowers y: the change is -0.")


def test_a_shift_follows_each_rows_own_dose_along_a_curve():
    data = linear(3000).assign(t=lambda d: d.t + 1, y=lambda d: d.y - 2 * d.t + d.t**2)
    model = quick_fit(data, "t", "y", steps=5)
    own, given = (model.shift_bounds(0.3, x=x, lambdas=1).estimate for x in (None, data))
    assert own == pytest.approx(given, abs=1e-3)
    assert own == pytest.approx(np.mean((data.t + 0.3) ** 2 - data.t**2), abs=0.03)


def test_rows_without_a_dose_are_left_out_and_a_format_1_model_needs_them_given(demo):
    gappy = demo.shift_bounds(0.1, x={"x": [1, 2], "t": [0.5, None]})
    assert_same(gappy, demo.shift_bounds(0.1, x={"x": [1], "t": [0.5]}))
    assert "rows_without_dose" in codes(gappy)
    old = ModelStore(ROOT / "tests/fixtures/format-1").load("mlp")
    recorded = json.loads((ROOT / "tests/fixtures/format-1/mlp.json").read_text())
    options = {"outcome": recorded["question"].get("outcome"), "lambdas": 1}
    with pytest.raises(cmsm.InputError, match="format 1 model does not keep"):
        old.shift_bounds(0.1, **options)
    x, treatment = pd.DataFrame(recorded["x"]), old.card.columns.treatment
    dose = treatment.center
    shifted = old.shift_bounds(0.1, x=x.assign(**{treatment.name: dose}), **options)
    assert_same(shifted, old.effect_bounds(dose, dose + 0.1, x=x, **options), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either shift or factor"),
        ({"shift": 1, "factor": 2}, "either shift or factor"),
        ({"factor": -0.3}, "give 0.7"),
        ({"shift": 1, "x": {"x": [1]}}, '"t" is not in'),
    ],
)
def test_an_unclear_shift_is_refused(demo, options, message):
    with pytest.raises(cmsm.InputError, match=message):
        demo.shift_bounds(**options)


def test_a_shift_warns_only_where_it_leaves_the_plausible_doses():
    data = linear(1500)
    model = quick_fit(data.assign(t=data.x + 0.3 * data.t), "t", "y", steps=300)
    assert "poor_overlap" in codes(model.apo_bounds([-1, 1]))
    assert codes(model.shift_bounds(0.2)) == {"alpha_unsupported"}
    assert {"poor_overlap", "dose_outside_range"} < codes(model.shift_bounds(3))
