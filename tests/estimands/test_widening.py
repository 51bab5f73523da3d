"""Bounds at doses that a row would never get."""

import numpy as np
import pytest

from benchmarks import promise
from benchmarks.designs import hidden
from model_store import ModelStore
from tests.support.processes import ROOT
from tests.support.samples import ARRAYS, gaussian_reach, linear, quick_fit


def fitted(trial):
    return quick_fit(trial.data, "t", "y", steps=300, members=12, **trial.options)


@pytest.fixture(scope="module")
def tight():
    """No effect, a confounder within Λ = 1.5, and 97% of the dose explained."""
    return fitted(hidden.DESIGNS["mild_97"](np.random.default_rng(0)))


@pytest.mark.parametrize("rows", [3, 50], ids=["few rows", "many"])
@pytest.mark.parametrize("options", [{}, {"sharp": True}, {"method": "grid-mc"}], ids=str)
def test_plausible_doses_keep_the_papers_bounds_to_the_last_digit(gaussian, rows, options):
    asked = {"x": linear(rows), "t": np.linspace(-6, 6, 25), "lambdas": [1, 1.5], **options}
    ours, papers = (gaussian.capo_bounds(**asked, widen=widen) for widen in (True, False))
    plausible = papers.overlap == 1
    assert 0.2 < plausible.mean() < 0.8
    for name in ARRAYS:
        one, other = getattr(ours, name), getattr(papers, name)
        assert np.array_equal(one[..., plausible], other[..., plausible])
    assert np.array_equal(ours.ci_upper[0], papers.ci_upper[0])  # as does Λ = 1, everywhere
    assert (ours.upper[1] > papers.upper[1])[~plausible].all()
    assert (ours.lower[1] < papers.lower[1])[~plausible].all()
    assert (ours.widen, papers.widen) == (True, False)


def test_far_out_the_local_slopes_bound_is_run_on_with_a_margin(gaussian):
    distances = np.array([-4.5, 4, 4.5])  # from the expected dose, in standard deviations
    found = gaussian.capo_bounds({"x": [0]}, distances, 1.5)
    expected = 1.2 * np.sqrt(2 / np.pi) * np.abs(distances) * gaussian_reach(1.5)
    assert (found.upper - found.lower)[0, 0] / 2 == pytest.approx(expected, rel=0.08)


def test_they_grow_without_a_jump(gaussian):
    found = gaussian.capo_bounds({"x": [0]}, np.linspace(2, 4, 400), 1.5)
    steps = np.diff(np.log(found.upper - found.lower)[0, 0])
    assert steps.sum() > 1
    assert np.abs(steps).max() < 0.1


def test_only_widened_bounds_hold_the_truth_where_the_dose_is_nearly_explained(tight):
    for ask, arguments in ((tight.effect_bounds, (-0.7, 0.7)), (tight.slope_bounds, ())):
        ours, papers = (ask(*arguments, lambdas=hidden.LAMBDA, widen=w) for w in (True, False))
        assert ours.lower[0] < 0 < papers.lower[0]
        assert ours.robustness < hidden.LAMBDA < papers.robustness
        there = ask(*arguments, lambdas=ours.robustness)
        assert there.lower[0] == pytest.approx(0, abs=1e-4)


def test_the_warning_says_what_became_of_the_bounds_and_offers_the_local_slope(tight):
    ours, papers = (str(tight.apo_bounds([-1, 1], widen=widen)) for widen in (True, False))
    assert "widened to match" in ours
    assert "overstate the Λ" in papers
    assert "cmsm slope --local" in ours
    assert "widened to match" in str(tight.shift_bounds(1))
    assert "Overlap" not in str(tight.slope_bounds(local=True))


def test_they_stay_within_the_outcomes_range_and_do_not_close_at_its_ends():
    trial = hidden.coin(np.random.default_rng(0))
    model, x = fitted(trial), trial.data[:200]
    ours, papers = (model.capo_bounds(x, [-6, 6], hidden.LAMBDA, widen=w) for w in (True, False))
    assert 0 <= ours.lower.min() < ours.upper.max() <= 1
    truth = trial.mean(0)[:200, None]
    held = [np.mean((one.lower <= truth) & (truth <= one.upper)) for one in (ours, papers)]
    assert held[0] > 0.95
    assert held[1] < 0.5


def test_a_format_1_model_keeps_the_papers_bounds():
    model = ModelStore(ROOT / "tests/fixtures/format-1").load("mlp")
    dose, outcome = model.card.columns.treatment, model.card.columns.outcomes[0].name
    far = dose.maximum + 9 * dose.scale
    ours, papers = (model.apo_bounds(far, outcome=outcome, widen=w) for w in (True, False))
    assert ours == papers
    assert "overstate the Λ" in str(ours)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["worst_97", "hidden_skewed", "hidden_heaped", "tunnel"])
def test_every_average_holds_the_causal_truth_at_the_true_lambda(request, name):
    if name == "tunnel":
        request.getfixturevalue("shared")
    trial = hidden.DESIGNS[name](np.random.default_rng(0))
    lines = {line["answer"]: line for line in promise.score(name, fitted(trial), trial)}
    assert [lines[question]["coverage"] for question in promise.QUESTIONS] == [1] * 7
    assert lines["local slope at Λ = 1"]["coverage"] == 0
    assert lines["effect"]["width"] < promise.WIDTH
