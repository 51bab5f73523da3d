"""What an interval's width is made of."""

from pathlib import Path

import numpy as np
import pytest

import cmsm
from model_store import ModelStore
from tests.support.processes import Service
from tests.support.samples import least_squares, linear, quick_fit


@pytest.fixture(scope="module")
def model():
    return quick_fit(linear(1000), "t", "y", members=40, steps=5)


def test_the_parts_add_up_and_extrapolation_grows_beyond_the_data(model):
    curve = model.apo_bounds([0, 8], 1, by="x", bins=2, breakdown=True, rho=True)
    for answer in (curve, *curve.groups.values()):
        width = (answer.ci_upper - answer.ci_lower)[0]
        assert sum(part for _, part in answer.breakdown) == pytest.approx(width, rel=1e-4)
    near, far = curve.breakdown.extrapolation / (curve.ci_upper - curve.ci_lower)[0]
    assert near < far / 2


def test_a_plain_slopes_width_is_the_sampling_error_of_least_squares(model):
    slope = model.slope_bounds(local=True, breakdown=True)
    needed = 3.92 * least_squares(linear(1000), "y", "t").error
    assert slope.breakdown.sampling == pytest.approx(needed, rel=0.25)
    assert slope.breakdown.allowance < 0.02 * needed
    assert "0% allowance for missed patterns" in str(slope)
    assert model.slope_bounds(local=True).breakdown is None


@pytest.mark.slow
def test_a_confounder_beyond_reach_shows_as_allowance(confounded):
    effect = confounded.effect_bounds(0, 1, breakdown=True)
    assert effect.breakdown.allowance > 0.1 * np.ptp(effect.estimate_ci)


@pytest.mark.slow
def test_the_service_gives_the_librarys_breakdown(model, tmp_path):
    ModelStore(tmp_path).save("m", model)
    with Service(tmp_path) as service, cmsm.Client(service.url) as client:
        for x in (None, linear(300)):  # as JSON, and as Arrow
            theirs = client.apo_bounds("m", [0, 8], x=x, breakdown=True).breakdown
            for name, part in model.apo_bounds([0, 8], x=x, breakdown=True).breakdown:
                assert getattr(theirs, name) == pytest.approx(part, abs=1e-4)


def test_where_there_is_no_breakdown_the_error_says_what_to_do(model):
    with pytest.raises(cmsm.InputError, match="give that row alone"):
        model.effect_bounds(0, 1, x=linear(5), per_row=True, breakdown=True)
    old = ModelStore(Path(__file__).parents[1] / "fixtures/format-2").load("mlp")
    with pytest.raises(cmsm.InputError, match="Train it again"):
        old.apo_bounds(outcome="cost", breakdown=True)
