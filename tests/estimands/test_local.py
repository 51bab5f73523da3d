"""The local slope, against least squares, DoubleML and integrals that are known."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import integrate, stats
from sklearn.linear_model import LinearRegression

import cmsm
from benchmarks.designs import hidden
from cmsm.bounds.mixture import Mixture
from cmsm.core.columns import Treatment
from cmsm.engine.dosing import Heaps
from cmsm.engine.quadrature import Quadrature
from model_store import ModelStore
from tests.support.processes import ROOT
from tests.support.samples import (
    assert_same,
    codes,
    gaussian_reach,
    lambda_for,
    least_squares,
    linear,
    quick_fit,
)


@pytest.fixture(scope="module")
def plain():
    """Linear data, and a model with enough members that their spread is known to 6%."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 3))
    t = x @ [1, 0.5, 0] + 0.6 * rng.normal(size=2000)
    y = 0.4 * t + x @ [1, -1, 0.5] + rng.normal(size=2000)
    data = pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)
    small = {"components": 1, "width": 4, "head_width": 4}
    return data, quick_fit(data, "t", "y", members=150, steps=150, config=small)


@pytest.fixture(scope="module")
def spread_out():
    """The slope is 1 where the dose's standard deviation is 1, and 3 where it is 2."""
    rng = np.random.default_rng(0)
    wide = rng.random(4000) < 0.5
    t = 5 * wide + (1 + wide) * rng.normal(size=4000)
    y = (1 + 2 * wide) * t + rng.normal(size=4000)
    data = pd.DataFrame({"kind": np.where(wide, "wide", "narrow"), "t": t, "y": y})
    return quick_fit(data, "t", "y", steps=400)


def test_on_linear_data_it_is_least_squares(plain):
    data, model = plain
    slope, fit = model.slope_bounds(local=True, lambdas=1), least_squares(data, "y", "t")
    assert slope.estimate == pytest.approx(fit.slope, abs=0.2 * fit.error)
    assert np.ptp(slope.estimate_ci) == pytest.approx(3.92 * fit.error, rel=0.15)
    f = np.sqrt(fit.partial_r2 / (1 - fit.partial_r2))
    assert slope.robustness_r2 == pytest.approx((np.sqrt(f**4 + 4 * f**2) - f**2) / 2, rel=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # DoubleML's use of pandas
def test_on_linear_data_it_is_what_doubleml_finds(plain):
    import doubleml

    data, model = plain
    peer = doubleml.DoubleMLPLR(
        doubleml.DoubleMLData(data, "y", "t"), LinearRegression(), LinearRegression(), n_folds=10
    )
    rows = np.arange(len(data))
    peer.set_sample_splitting([(rows[rows % 10 != k], rows[rows % 10 == k]) for k in range(10)])
    peer.fit().sensitivity_analysis()
    slope = model.slope_bounds(local=True, lambdas=1)
    assert slope.estimate_ci == pytest.approx(peer.confint().to_numpy()[0], abs=0.4 * peer.se[0])
    assert slope.robustness_r2 == pytest.approx(peer.sensitivity_params["rv"][0], rel=0.04)

    found = model.calibrate_covariates(data).to_frame().loc["x1"]
    gains = peer.sensitivity_benchmark(["x1"]).iloc[0]  # each is R² / (1 - R²)
    shares = found[["partial_r2_dose", "partial_r2_outcome"]].to_numpy(float)
    assert shares / (1 - shares) == pytest.approx([gains.cf_d, gains.cf_y], rel=0.05)


def test_its_bounds_are_the_analytic_ones_for_a_normal_dose_and_outcome(gaussian):
    slope = gaussian.slope_bounds(local=True, lambdas=[1, 1.6, 3], null_effect=1.5)
    steepness = np.sqrt(2 / np.pi)  # E|w| / E w²
    reach = steepness * np.array([gaussian_reach(lam) for lam in slope.lambdas])
    np.testing.assert_allclose([slope.lower, slope.upper], [2 - reach, 2 + reach], atol=0.03)
    assert slope.robustness == pytest.approx(lambda_for(0.5 / steepness), rel=0.04)
    assert (slope.dose_spread, slope.outcome_spread) == pytest.approx((1, 1), rel=0.03)
    assert slope.sentence.startswith("Among each row's own plausible doses, each unit of t raises")


def test_rows_count_by_the_variance_of_their_dose(spread_out):
    slope = spread_out.slope_bounds(local=True, by="kind", lambdas=1, null_effect=2)
    assert slope.estimate == pytest.approx((1 * 1 + 4 * 3) / 5, abs=0.06)
    assert [g.estimate for g in slope.groups.values()] == pytest.approx([1, 3], abs=0.07)
    assert slope.contrast("wide", "narrow").estimate == pytest.approx(2, abs=0.08)
    assert codes(slope) == {"alpha_unsupported"}  # although few rows could have any one dose

    x = {"kind": ["narrow", "wide"]}
    rows = spread_out.slope_bounds(local=True, x=x, per_row=True, lambdas=1, null_effect=2)
    rows = rows.to_frame()
    for name in ("estimate", "robustness", "robustness_r2", "dose_spread"):
        expected = [getattr(group, name) for group in slope.groups.values()]
        assert rows[name].tolist() == pytest.approx(expected, rel=5e-3), name
    assert rows.dose_spread.tolist() == pytest.approx([1, 2], rel=0.05)
    weighted = spread_out.slope_bounds(local=True, x=x, weights=[4, 1], lambdas=1)
    assert weighted.estimate == pytest.approx(2, abs=0.08)


def test_each_scale_gives_a_power_laws_own_slope(power_law):
    spread, level = 0.5, 10 * np.exp((0.2 + 0.12) ** 2 / 2 + 0.4**2 * 0.5**2 / 2)
    # For a log-normal dose, E t^p is known for every p, and with it cov(t, t^0.4) and var t.
    covariance = 10 * np.exp(0.62**2 / 2 + 1.16 * spread**2 / 2) * np.expm1(0.4 * spread**2)
    variance = np.exp(0.6**2 / 2 + spread**2) * np.expm1(spread**2)
    truths = {"log-log": 0.4, "log-dose": 0.4 * level, "linear": covariance / variance}
    for scale, truth in truths.items():
        slope = power_law.slope_bounds(scale=scale, local=True, lambdas=50)
        assert slope.estimate == pytest.approx(truth, rel=0.05), scale
        assert np.isfinite([slope.lower, slope.upper]).all()


@pytest.mark.parametrize("values", ["half are 0", "0 to 3"])
@pytest.mark.slow
def test_a_jump_at_a_common_dose_counts_as_it_does_in_least_squares(values):
    data = linear(4000)
    t = data.t.clip(0) if values == "half are 0" else (data.t + 1).round().clip(0, 3)
    data = data.assign(t=t, y=data.y - 2 * data.t + 3 * (t > 0))
    slope = quick_fit(data, "t", "y", steps=600).slope_bounds(local=True, lambdas=1)
    curves = data.assign(square=data.x**2, cube=data.x**3)
    assert slope.estimate == pytest.approx(least_squares(curves, "y", "t").slope, rel=0.05)


@pytest.mark.parametrize("means", [(0, 0), (-1, 1.5), (0, 3)], ids=str)
def test_the_nodes_integrate_as_scipy_does(means):
    weights, scales = np.array([0.8, 0.2]), np.array([0.4, 0.7])
    own = Mixture(*(torch.tensor(part).float()[:, None] for part in (weights, means, scales)))
    treatment = Treatment(name="t", minimum=-9, maximum=9, usual=(-2, 2))
    nodes = Quadrature(treatment, Heaps(np.zeros(0), np.zeros(0)), log=False).nodes(own)
    doses, chances, offsets = (part[:, 0].numpy() for part in nodes)

    def expectation(function):
        def integrand(t):
            return function(t, t - weights @ means) * weights @ stats.norm.pdf(t, means, scales)

        return integrate.quad(integrand, -9, 9, points=[weights @ means])[0]

    for function in (lambda t, w: abs(w), lambda t, w: w * w, lambda t, w: w * np.tanh(t)):
        assert chances @ function(doses, offsets) == pytest.approx(expectation(function), rel=0.025)


@pytest.mark.parametrize("limits", [(-np.inf, np.inf), (0, np.inf), (-0.5, 1)], ids=str)
def test_a_clipped_mixtures_variance_is_that_of_its_draws(limits):
    parts = [0.5, 0.5], [-1, 1.0], [0.5, 2.0]
    mixture = Mixture(*(torch.tensor(part)[:, None] for part in parts), *limits)
    draws = stats.norm.ppf((np.arange(100_000)[:, None] + 0.5) / 100_000, *parts[1:])
    assert mixture.variance().item() == pytest.approx(draws.clip(*limits).var(), rel=1e-3)


@pytest.mark.parametrize(("origin", "unit"), [(1e9, 1), (0, 1e100)])
@pytest.mark.slow
def test_the_doses_origin_and_unit_do_not_matter(origin, unit):
    one, other = (
        quick_fit(data, "t", "y").slope_bounds(local=True, lambdas=2)
        for data in (linear(), linear().assign(t=lambda d: origin + unit * d.t))
    )
    assert other.upper * unit == pytest.approx(one.upper, rel=1e-3)


def test_an_elasticity_needs_a_positive_outcome():
    model = quick_fit(linear().assign(t=lambda d: np.exp(d.t / 2)), "t", "y")
    options = {"scale": "log-log", "local": True}
    with pytest.raises(cmsm.InputError, match="not positive for the population"):
        model.slope_bounds(x={"x": [-1]}, **options)
    rows = model.slope_bounds(x={"x": [-1, 1]}, per_row=True, **options)
    assert np.isnan(rows.estimate).tolist() == [True, False]
    assert "not_positive" in codes(rows)


@pytest.mark.slow
def test_a_known_error_in_the_dose_is_undone():
    data, rng = linear(8000), np.random.default_rng(1)
    error = 0.6 * rng.normal(size=len(data))
    model = quick_fit(
        data.assign(t=data.t + error, y=data.y - error), "t", "y", steps=300, members=8
    )
    naive, known = (
        model.slope_bounds(local=True, lambdas=1.5, **options)
        for options in ({}, {"dose_error": 0.6, "error_covariance": -0.36})
    )
    assert naive.estimate == pytest.approx((2 - 0.36) / 1.36, abs=0.04)
    assert known.estimate == pytest.approx(2, abs=0.06)
    growth = (known.upper - known.lower) / (naive.upper - naive.lower)
    assert growth == pytest.approx(1.36, rel=0.03)
    assert "allowing for an error of 0.6 in t" in known.sentence
    with pytest.raises(cmsm.InputError, match=r"as low as 1\.1.*cannot be 1\.3"):
        model.slope_bounds(local=True, dose_error=1.3)


def test_rows_that_have_no_local_slope_are_masked(spread_out):
    x = {"kind": ["narrow", "wide"]}
    rows = spread_out.slope_bounds(local=True, x=x, per_row=True, dose_error=1.5)
    assert np.isnan(rows.estimate).tolist() == [True, False]
    assert "dose_explained" in codes(rows)
    assert "dose_explained" in codes(cmsm.Slope.model_validate_json(rows.to_json()))
    tight = quick_fit(linear().assign(t=lambda d: d.x + 0.01 * d.t), "t", "y")
    with pytest.raises(cmsm.InputError, match="allow only one dose"):
        tight.slope_bounds(local=True, x={"x": [4.5]})  # whose dose is beyond all that were seen


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"local": True, "t": [0, 1]}, "local or t, not both"),
        ({"dose_error": 0.1}, "add local"),
        ({"local": True, "error_covariance": 0.1}, "give dose_error too"),
        (
            {"local": True, "dose_error": 0.1, "error_covariance": 1e308},
            "more error in the outcome",
        ),
        ({"local": True, "dose_error": -1}, "greater than or equal to 0"),
        ({"local": True, "scale": "log-dose"}, 'where "t>0"'),
    ],
)
def test_an_unclear_local_slope_is_refused(gaussian, options, message):
    with pytest.raises(cmsm.InputError, match=message):
        gaussian.slope_bounds(**options)


@pytest.mark.slow
def test_a_slope_that_is_learnt_within_groups_has_bounds_to_match_and_a_warning(demo):
    trial = hidden.grouped(np.random.default_rng(0))
    model = quick_fit(trial.data, "t", "y", steps=300, members=8, **trial.options)
    ours, papers = (
        model.slope_bounds(local=True, lambdas=hidden.LAMBDA, widen=widen)
        for widen in (True, False)
    )
    assert ours.ci_lower[0] < 0 < papers.ci_lower[0]
    assert 0.2 < ours.dose_spread < papers.dose_spread / 2  # it is 0.2 within a group
    assert "within_groups" in codes(model.apo_bounds(0))

    mended = quick_fit(trial.data, "t", "y", ["x0", "x1", "x2", "group"], group="group", steps=5)
    data = linear(2000).assign(day=lambda d: d.index % 50, y=lambda d: d.y + np.sin(d.index % 50))
    for other in (mended, quick_fit(data, "t", "y", ["x"], group="day", steps=5)):
        assert "within_groups" not in codes(other.apo_bounds(0))


@pytest.mark.parametrize("name", ["mlp", "transformer"])
def test_a_format_1_model_has_one_too(name):
    model = ModelStore(ROOT / "tests/fixtures/format-1").load(name)
    recorded = json.loads((ROOT / f"tests/fixtures/format-1/{name}.json").read_text())
    options = {"outcome": recorded["question"].get("outcome"), "local": True, "lambdas": 2}
    slope = model.slope_bounds(**options)
    assert slope.lower[0] < slope.estimate < slope.upper[0]
    assert_same(slope, cmsm.Slope.model_validate_json(slope.to_json()))
