import numpy as np
import pytest

import cmsm
from tests.support.samples import linear, quick_fit

DOSES = [-1, 0, 1]


@pytest.fixture(scope="module")
def data():
    return linear(6000).assign(noise=np.random.default_rng(1).normal(size=6000))


@pytest.fixture(scope="module")
def full(data):
    return quick_fit(data, "t", "y", steps=200, members=10)


@pytest.mark.slow
def test_noise_gives_about_one_and_a_confounder_clearly_more(full, data):
    noise, real = (full.calibrate_lambda(omit=name, data=data, t=DOSES) for name in ("noise", "x"))
    assert noise.lambda_ < 1.06
    # Without x, the curve is off by 0.4 at t = ±1, and y's spread is 1.34: that takes Λ = 1.46.
    assert real.lambda_ == pytest.approx(1.46, abs=0.12)
    assert real.sentence.startswith('A confounder as strong as "x" is Λ = 1.')


def test_the_lambda_found_is_the_least_that_covers_the_control(full, data):
    reduced = quick_fit(data, "t", "y", ["noise"], steps=200, members=10)
    lam = reduced.calibrate_lambda(control=full, t=DOSES).lambda_
    ours, control = reduced.apo_bounds(DOSES, [lam - 0.002, lam + 0.002]), full.apo_bounds(DOSES, 1)
    assert ((ours.ci_lower <= control.ci_lower) & (control.ci_upper <= ours.ci_upper)).all(
        1
    ).tolist() == [False, True]
    # Both curves are straight, so once scaled they hardly differ.
    assert reduced.calibrate_lambda(control=full, t=DOSES, scale=True).lambda_ < 1.15


def test_a_model_covers_itself_at_one(full):
    assert full.calibrate_lambda(control=full, t=DOSES).lambda_ == 1


def test_unclear_requests_are_refused(full, data, survey):
    for options, message in [
        ({}, "either rho or a control"),
        ({"rho": 0.1, "control": full}, "either rho or a control"),
        ({"rho": 1.5}, "rho"),
        ({"control": survey}, "must also relate"),
        ({"omit": "x"}, "needs the training data"),
        ({"omit": "nois", "data": data}, 'Did you mean "noise"'),
        ({"omit": "x", "data": data[:100]}, "6,000 rows"),
    ]:
        with pytest.raises(cmsm.InputError, match=message):
            full.calibrate_lambda(**options)
