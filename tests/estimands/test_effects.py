import numpy as np
import pytest

import cmsm
from tests.support.samples import gaussian_reach, lambda_for


def test_effect_bounds_are_the_analytic_ones_for_a_gaussian_outcome(gaussian):
    effect = gaussian.effect_bounds(-0.25, 0.25, [1, 1.6, 3])
    reach = 2 * np.array([gaussian_reach(lam) for lam in effect.lambdas])
    assert effect.estimate == pytest.approx(1, abs=0.04)
    np.testing.assert_allclose([effect.lower, effect.upper], [1 - reach, 1 + reach], atol=0.06)
    assert effect.robustness == pytest.approx(lambda_for(0.5), rel=0.03)
    assert 1 < effect.robustness_ci < effect.robustness


def test_robustness_values_are_where_the_bounds_reach_the_null(gaussian):
    found = gaussian.effect_bounds(1, 0, null_effect=-0.5)
    there = gaussian.effect_bounds(1, 0, [found.robustness, found.robustness_ci])
    assert (there.upper[0], there.ci_upper[1]) == pytest.approx((-0.5, -0.5), abs=1e-4)


def test_robustness_is_one_at_the_estimate_and_none_out_of_reach(gaussian):
    effect = gaussian.effect_bounds(0, 1)
    assert gaussian.effect_bounds(0, 1, null_effect=effect.estimate).robustness_ci == 1
    unreachable = gaussian.effect_bounds(0, 1, null_effect=1e3)
    assert (unreachable.robustness, unreachable.robustness_ci) == (None, None)
    assert "No hidden confounding up to" in unreachable.sentence


def test_the_sentence_gives_direction_size_and_robustness(gaussian):
    effect = gaussian.effect_bounds(1, 0).model_copy(
        update={
            "estimate": -2.04,
            "estimate_ci": (-2.51, -1.48),
            "robustness": 3.456,
            "robustness_ci": 2.0,
        }
    )
    assert effect.sentence == (
        "Lowering t from 1 to 0 lowers y: the change is -2.0 (95%: -2.5 to -1.5). That stays clear "
        "of 0 under hidden confounding up to Λ = 2.00; without sampling error, up to Λ = 3.46."
    )


def test_rho_and_its_calibration_are_the_analytic_ones(gaussian):
    answer = gaussian.apo_bounds(0, [1, 1.6, 50, 500], rho=True)
    assert answer.rho[:, 0] == pytest.approx([0, 0.139, 1, 1], abs=1e-3)
    assert gaussian.capo_bounds({"x": [0, 1]}, 0, 1.6, rho=True).rho.ravel() == pytest.approx(
        0.139, abs=1e-3
    )
    assert gaussian.calibrate_lambda(rho=0.3, t=[0, 1]).lambda_ == pytest.approx(
        lambda_for(0.3 * gaussian_reach(50)), rel=1e-3
    )


def test_sharp_bounds_give_a_narrower_effect(demo):
    plain, sharp = (demo.effect_bounds(0.2, 0.8, 3, sharp=s) for s in (False, True))
    assert plain.lower < sharp.lower < sharp.upper < plain.upper


def test_equal_doses_are_refused(demo):
    with pytest.raises(cmsm.InputError, match="two different doses"):
        demo.effect_bounds(1, 1.0)
