"""What is said of an answer always agrees with its fields."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmsm.core.notices import Notice, arranged, gathered
from cmsm.present.plots.style import drawn
from cmsm.present.text import exact
from tests.support.samples import linear, quick_fit

NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
SIZES = st.builds(lambda digits, power: digits * 10.0**power, st.floats(1, 9), st.integers(-9, 9))


@pytest.fixture(scope="module")
def answers(demo):
    halves = demo.effect_bounds(0.2, 0.7, by="x", bins=2)
    return [
        demo.effect_bounds(0.7, 0.2),
        demo.slope_bounds(local=True),
        demo.slope_bounds(scale="log-log"),
        demo.shift_bounds(factor=0.9),
        halves.contrast(*halves.groups),
    ]


@settings(max_examples=300)
@given(
    kind=st.integers(0, 4),
    margin=SIZES,
    z=st.floats(-4, 4) | st.sampled_from([0, 1, -1, 1.0001, -0.9999, 300]),
    lam=st.floats(1.001, 50),
)
def test_a_sentences_numbers_and_direction_are_the_answers(answers, kind, margin, z, lam):
    estimate = round(z, 6) * margin
    low, high = estimate - margin, estimate + margin
    clear = not low <= 0 <= high
    fields = {"estimate": estimate, "estimate_ci": (low, high)}
    fields |= {"robustness": 2 * lam, "robustness_ci": lam if clear else 1.0} if kind < 4 else {}
    sentence = answers[kind].model_copy(update=fields).sentence

    said = re.search(rf"is ({NUMBER}) \(95%: ({NUMBER}) to ({NUMBER})\)", sentence).groups()
    said = np.array(said, float)
    np.testing.assert_allclose(said, [estimate, low, high], rtol=0, atol=0.11 * margin)
    np.testing.assert_array_equal(np.sign(said), np.sign([estimate, low, high]))
    if kind != 2:  # a susceptibility is only stated
        assert bool(re.search("raises y|higher than", sentence)) == (low > 0)
        assert bool(re.search("lowers y|lower than", sentence)) == (high < 0)
    strengths = [float(text) for text in re.findall(f"Λ = ({NUMBER})", sentence)]
    assert strengths == pytest.approx([lam, 2 * lam] * (clear and kind < 4), rel=0.006)


def test_a_factor_claims_no_direction_for_doses_that_may_be_negative():
    data = linear()
    model = quick_fit(data.assign(t=data.t - 10), "t", "y")
    shift = model.shift_bounds(factor=0.9)
    assert shift.estimate == pytest.approx(2, abs=0.3)
    assert shift.sentence.startswith("Multiplying t by 0.9 everywhere raises y: the change is ")


def test_no_table_gives_a_range_from_a_number_to_itself(demo):
    effect = demo.effect_bounds(0.45, 0.5, [1, 1.001, 1.6])
    assert not re.search(rf"(?<![\d.-])({NUMBER}) to \1(?![\d.])", str(effect))
    assert effect._printout().table[2][1].count(" to ") == 1


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([1000000.5, 3], ["1000000.5", "3"]),
        ([0, 1 / 31, 2 / 31, 1], ["0.000", "0.032", "0.065", "1.000"]),
        ([1e6 + 1 / 3, 1e6 + 2 / 3], ["1000000.33", "1000000.67"]),
        ([1e-9 / 3, 2e-9 / 3], ["3.333e-10", "6.667e-10"]),
    ],
)
def test_doses_are_given_as_chosen_or_else_to_the_digits_that_matter(values, texts):
    assert exact(values) == texts


def test_bins_have_counts_and_a_heap_is_named_by_its_value(demo):
    x = {"x": np.ones(10), "rain": [0, 0, 0, 0, 0, 0, 1, 2, 3, 4]}
    effect = demo.effect_bounds(0.3, 0.5, x=x, by="rain", bins=2)
    assert {name: group.rows for name, group in effect.groups.items()} == {"0": 6, "over 0 to 4": 4}
    assert "over 0 to 4 (n = 4)" in str(effect)


def test_a_group_with_poor_overlap_is_marked_in_its_table_and_its_plot():
    model = quick_fit(linear().assign(t=lambda data: data.t + 2 * data.x), "t", "y")
    effect = model.effect_bounds(-0.5, 0.5, by="x")
    poor = [group.overlap.min() < 0.8 for group in effect.groups.values()]
    assert 0 < sum(poor) < 4
    assert ["*" in line[0] for line in effect._printout().table[1:]] == poor
    [ax] = drawn(effect.plot).axes
    [marks] = [line for line in ax.lines if line.get_label() == "Poor overlap"]
    assert marks.get_ydata().tolist() == np.flatnonzero(poor).tolist()


def test_the_training_report_says_whether_its_check_passed(demo, confounded):
    assert "Check     y: passed" in str(demo)
    assert "Check     y: failed" in str(confounded)


def test_warnings_are_said_once_gravest_first_and_apart_from_notes():
    def notices(*pairs):
        return [Notice(code=code, message=message) for code, message in pairs]

    curve = notices(
        ("imputed_values", '"a" has gaps. They are filled.'),
        ("poor_overlap", "Poor at 9 doses."),
        ("later_code", "New."),
        ("imputed_values", '"b" has gaps. They are filled.'),
    )
    effect = notices(("poor_overlap", "Poor at 2 doses."), ("residual_confounding", "Biased."))
    assert arranged(gathered([curve, effect])) == (
        ["Biased.", "Poor at 9 doses.", "New."],
        ['"a" has gaps. "b" has gaps. They are filled.'],
    )
