"""The defaults against analytic answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cmsm
from benchmarks.designs.populations import ManyCovariates
from tests.support.samples import quick_fit

pytestmark = pytest.mark.slow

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


def test_the_season_does_not_pass_for_an_effect_of_sunshine(shared):
    covariates = ["hurs", "psl", "sfcWind", "time", "location"]
    model = quick_fit(shared / "era5_daily_cancities.nc", "rsds", "tasmax", covariates)
    # Least squares gives 7.1 K with the season ignored, and 1.7 with harmonics for each city.
    assert model.effect_bounds(100, 200, 1).estimate == pytest.approx(1.7, abs=1.3)


def test_the_chance_of_a_zero_one_outcome_is_recovered():
    rng = np.random.default_rng(0)
    x = rng.normal(size=30_000)  # the lowest dose is then known to about 0.01
    t, doses = np.cos(2 * x) + rng.normal(size=len(x)), np.array([-1.5, 0, 1.5])
    data = pd.DataFrame(
        {"x": x, "t": t, "y": rng.random(len(x)) < expit(t + 2 * np.cos(2 * x) - 1.5)}
    )
    truth = expit(doses + 2 * np.cos(2 * x)[:, None] - 1.5).mean(0)
    found = quick_fit(data, "t", "y", steps=400, members=8).apo_bounds(doses, 1).estimate
    assert found == pytest.approx(truth, abs=0.03)


def test_two_narrow_modes_give_a_better_mean_than_least_squares_can():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 21))).add_prefix("x").rename(columns={"x20": "t"})
    mean, design = data.sum(axis=1), data.assign(one=1)
    y = mean + rng.choice([-1, 1], 1500) + 0.3 * rng.normal(size=1500)
    model = quick_fit(data.assign(y=y), "t", "y", steps=300, members=8)
    ours = model.capo_bounds(data, 0, 1).estimate[:, 0] - (mean - data.t)
    theirs = design.assign(t=0) @ np.linalg.lstsq(design, y)[0] - (mean - data.t)
    assert ours.std() < 0.9 * theirs.std()
