import numpy as np
import pandas as pd
import pytest

from tests.support.samples import codes, linear, quick_fit


@pytest.fixture(scope="module")
def holed():
    """Doses run from 0 to 10, but rows with x > 0, half of all, never get one from 3 to 7."""
    rng = np.random.default_rng(0)
    x, t = rng.uniform(-1, 1, 5000), rng.uniform(0, 10, 5000)
    t = np.where(x > 0, 0.6 * t + 4 * (t > 5), t)
    data = pd.DataFrame({"x": x, "t": t, "y": t + x + rng.normal(size=5000)})
    return quick_fit(data, "t", "y", steps=1000, members=2)


def test_a_known_hole_is_found_for_the_population(holed):
    answer = holed.apo_bounds([1.5, 5, 8.5])
    assert answer.overlap == pytest.approx([1, 0.5, 1], abs=0.08)
    assert "poor_overlap" in codes(answer)
    assert "poor_overlap" in codes(holed.effect_bounds(1.5, 5))


def test_a_known_hole_is_found_row_by_row(holed):
    assert holed.capo_bounds({"x": [-0.5, 0.5]}, [1.5, 5, 8.5]).overlap.tolist() == [
        [1, 1, 1],
        [1, 0, 1],
    ]


def test_well_covered_queries_get_no_warning(demo):
    assert demo.apo_bounds([0.2, 0.5, 0.9]).warnings == []
    assert demo.capo_bounds({"x": [0.5, 1, 1.9]}, [0.3, 0.8]).warnings == []
    assert demo.effect_bounds(0.3, 0.8).warnings == []


def test_a_dose_outside_the_training_range_is_warned_of(demo):
    assert "dose_outside_range" in codes(demo.apo_bounds([0.5, 1.2]))


@pytest.mark.parametrize(
    ("row", "far"),
    [({"x": 1, "twin": 1}, False), ({"x": 9, "twin": 9}, True), ({"x": 1.5, "twin": -1.5}, True)],
)
def test_far_covariates_and_unseen_combinations_are_warned_of(row, far):
    model = quick_fit(
        linear().assign(twin=lambda d: d.x + 0.1 * np.sin(d.index)), "t", "y", steps=1
    )
    assert ("covariates_far" in codes(model.capo_bounds(row, 0))) == far


def test_absurd_values_give_finite_answers(demo):
    answer = demo.capo_bounds({"x": [1e308, -1e308]}, [1e308, -1e308], [1, 1e6])
    assert all(np.isfinite(values).all() for values in answer.arrays().values())
