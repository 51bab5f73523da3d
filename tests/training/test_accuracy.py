"""The defaults against analytic and published answers."""

import numpy as np
import pytest

import cmsm
from benchmarks.designs.populations import ManyCovariates
from benchmarks.real_data import CURVES

TRUTH = cmsm.simulate.DoseResponse()
X, T = np.linspace(0.15, 1.95, 19), np.linspace(0.1, 1, 10)


def rmse(model, lam):
    bounds = model.capo_bounds({"x": X}, T, lam)
    return np.sqrt(
        np.mean(
            np.subtract((bounds.lower, bounds.upper), TRUTH.capo_bounds(X[:, None], T, [lam])) ** 2
        )
    )


def test_bounds_from_100_000_rows_are_within_0_015_of_the_analytic_ones():
    model = cmsm.fit(TRUTH.sample(100_000), "t", "y", ["x"], members=10)
    assert rmse(model, 1.6) < 0.015
    assert model.card.report.reference_rows == 5000


def test_200_rows_give_intervals_that_hold_the_analytic_bounds():
    bounds = cmsm.fit(TRUTH.sample(200), "t", "y").apo_bounds(T, 1.6)
    lower, upper = TRUTH.apo_bounds(T, [1.6])
    assert np.mean((bounds.ci_lower <= lower) & (upper <= bounds.ci_upper)) >= 0.8


def test_a_weak_effect_survives_thirty_strong_confounders():
    design = ManyCovariates()
    design.rows = 6000
    curve = (
        cmsm.fit(design.sample(np.random.default_rng(0)), "t", "y", members=8)
        .apo_bounds([-1.5, 0, 1.5], 1)
        .estimate
    )
    assert curve[2] - curve[0] == pytest.approx(0.75, abs=0.2)  # unadjusted, it is 5
    assert curve[1] - (curve[0] + curve[2]) / 2 == pytest.approx(0.225, abs=0.1)


def test_the_simulations_true_curves_match_its_samples():
    data = TRUTH.sample(400_000, reveal=True)
    assert (data.y - TRUTH.capo(data.x, data.t, data.u)).std() == pytest.approx(0.2, abs=0.002)
    assert TRUTH.apo(0.4) == pytest.approx(TRUTH.capo(data.x, 0.4).mean(), abs=0.002)
    # Weighting by λ* = p(t | x) / p(t | x, u) makes u independent of t.
    low = data[data.t < 0.2]
    assert low.u.mean() < 0.42
    assert np.average(low.u, weights=TRUTH.true_lambda(low.x, low.t, low.u)) == pytest.approx(
        0.5, abs=0.01
    )


def published(shared, file, **options):
    doses, roles = CURVES[file]
    model = cmsm.fit(shared / file, **roles, **options)
    return model.card.report.rows_used, model.apo_bounds(doses).estimate


def test_pm25_is_within_12_of_the_published_curve(shared):
    np.testing.assert_allclose(published(shared, "pm25_cmr.csv")[1], [310, 331, 352, 368], atol=12)


def test_nhefs_is_within_the_published_intervals(shared):
    rows, (at_0, at_20) = published(shared, "nhefs.csv", members=10)
    assert rows == 1162
    assert 1.4 < at_0 < 2.6
    assert -1.7 < at_20 < 3.5
