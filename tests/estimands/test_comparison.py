import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import cmsm
from cmsm.core.members import MemberBounds
from cmsm.engine.intervals import rule_for
from tests.support.samples import codes, lambda_for, linear, quick_fit

DOSES = np.linspace(-1, 1, 5)


@pytest.mark.parametrize(("alike", "independent"), [(False, 10), (True, 1)])
def test_a_band_is_sidaks_for_independent_doses_and_pointwise_for_alike_ones(
    demo, alike, independent
):
    draws = np.random.default_rng(0).normal(size=(40, 10))
    draws = np.linalg.qr(draws - draws.mean(0))[0] * 39**0.5  # uncorrelated, each of variance 1
    values = np.stack([draws[:, [0] * 10] if alike else draws] * 3)
    upper = MemberBounds(values).summarise(rule_for(demo.card, 0.05), simultaneous=True)[4]
    assert upper == pytest.approx(stats.t.isf((1 - 0.95 ** (1 / independent)) / 2, 39), rel=0.02)


def test_a_band_holds_whole_noisy_curves_as_often_as_it_says(demo):
    rng, rule = np.random.default_rng(0), rule_for(demo.card, 0.1)
    held = []
    for _ in range(400):  # the truth is 0, and errors are random walks along the doses
        error, *members = rng.normal(size=(41, 16)).cumsum(1)
        values = np.stack([error + members - np.mean(members, 0)] * 3)
        low, high = MemberBounds(values).summarise(rule, simultaneous=True)[3:]
        held.append(((low < 0) & (high > 0)).all())
    assert np.mean(held) == pytest.approx(0.9, abs=0.04)


def test_the_simultaneous_band_changes_only_the_interval(demo):
    band, plain = (demo.apo_bounds(simultaneous=s) for s in (True, False))
    assert (band.upper == plain.upper).all()
    assert (band.ci_upper > plain.ci_upper).all()
    assert "95% simultaneous intervals" in str(band)


def test_a_curve_that_is_off_needs_the_analytic_lambda(gaussian):
    x = {"x": [0.0]}
    assert gaussian.compare_curve(DOSES, 2 * DOSES, x=x).lambda_ == 1
    off = gaussian.compare_curve(DOSES, 2 * DOSES + [0, 0, 0, 0.3, 0.8], x=x, lambdas=1)
    there = gaussian.apo_bounds(DOSES, off.lambda_, x, simultaneous=True)
    slack = (there.ci_upper - there.upper + there.estimate)[0, -1] - 2  # from sampling error
    assert off.lambda_ == pytest.approx(lambda_for(0.8 - slack), rel=0.04)
    assert off.outside.tolist() == [0.5, 1]
    assert "at 2 of 5 doses (t = 0.5 to 1)" in off.sentence
    around = gaussian.compare_curve(
        off.t, off.y, x=x, lambdas=off.lambda_ * np.array([0.999, 1.001])
    )
    assert around.to_frame().groupby("lambda").holds.all().tolist() == [False, True]
    line, marks = off.plot(Figure().subplots()).lines[-2:]
    assert (line.get_ydata().tolist(), marks.get_xdata().tolist()) == (off.y.tolist(), [0.5, 1])


def test_scaling_compares_only_the_shape(gaussian):
    assert gaussian.compare_curve(DOSES, 500 + DOSES).lambda_ is None
    assert gaussian.compare_curve(DOSES, 500 + DOSES, scale=True).lambda_ == 1
    assert gaussian.compare_curve(DOSES, 500 - DOSES, scale=True).lambda_ > 10


@pytest.mark.slow
def test_another_models_curve_is_its_apo_and_its_own_error_is_warned_of(gaussian):
    data = linear().assign(y=lambda d: d.y - d.t).rename(columns={"t": "aod", "y": "cover"})
    other = quick_fit(data, "aod", "cover")
    found = gaussian.compare_curve(other=other)
    assert (
        found.lambda_
        == gaussian.compare_curve(found.t, other.apo_bounds(found.t).estimate).lambda_
        > 2
    )
    low, high = other.card.columns.treatment.usual
    assert low <= found.t.min() < found.t.max() <= high
    assert "curve_uncertain" in codes(found)
    assert "curve_uncertain" not in codes(other.compare_curve(other=gaussian))


def test_an_unclear_comparison_is_refused(gaussian):
    for options, message in (
        ({}, "t and y, or else"),
        ({"t": [0], "y": [0], "other": gaussian}, "not both"),
        ({"t": [0, 1], "y": [0]}, "a dose for each"),
        ({"t": [0, 1], "y": [3, 3], "scale": True}, "curves that vary"),
        ({"t": [0, 1], "y": [3, np.nan]}, "finite"),
        ({"other": "climate"}, "must be an Ensemble"),
    ):
        with pytest.raises(cmsm.InputError, match=message):
            gaussian.compare_curve(**options)
