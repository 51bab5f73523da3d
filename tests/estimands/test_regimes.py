import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cmsm
from tests.support.samples import (
    assert_same,
    codes,
    gaussian_reach,
    grid,
    linear,
    quick_fit,
    regimes,
)
from tests.support.samples import survey as rows

X = regimes(300)
QUESTIONS = {
    "apo": lambda model, **options: model.apo_bounds([-1, 0, 1], rho=True, **options),
    "effect": lambda model, **options: model.effect_bounds(0, 1, **options),
    "slope": lambda model, **options: model.slope_bounds([-1, 0, 1], **options),
    "shift": lambda model, **options: model.shift_bounds(1, **options),
}


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_each_group_gets_the_answer_of_its_own_rows(stormy, ask):
    x = X.assign(w=1 + np.arange(300) % 3)
    answer = ask(stormy, x=x, weights="w", by="sky")
    assert list(answer.groups) == ["calm", "storm"]
    assert_same(answer, ask(stormy, x=x, weights="w"))
    for label, group in answer.groups.items():
        alone = ask(stormy, x=x[x.sky == label], weights="w")
        assert_same(group, alone)
        for name in ("robustness", "robustness_ci"):
            assert getattr(group, name, 0) == pytest.approx(getattr(alone, name, 0), rel=3e-3)
    assert answer.to_frame().group.unique().tolist() == answer.to_xarray().group.values.tolist()
    assert "storm" in str(answer)
    restored = type(answer).model_validate_json(answer.to_json())
    assert restored.contrast("storm", "calm") == answer.contrast("storm", "calm")


@pytest.mark.parametrize(("name", "sides"), [("effect", 4), ("slope", 2), ("shift", 2)])
def test_a_contrast_has_the_analytic_value_and_bounds(stormy, name, sides):
    contrast = QUESTIONS[name](stormy, by="sky", lambdas=[1, 1.6]).contrast("storm", "calm")
    reach = sides * np.array([0, gaussian_reach(1.6)])
    np.testing.assert_allclose([contrast.lower, contrast.upper], [2 - reach, 2 + reach], atol=0.15)
    assert contrast.estimate_ci[0] < 2 < contrast.estimate_ci[1]
    assert "higher than where it is calm: the difference is " in contrast.sentence


def test_a_contrast_takes_the_same_members_on_both_sides(stormy):
    twice = pd.concat([X.assign(copy="a"), X.assign(copy="b")])
    answer = stormy.apo_bounds([0, 1], 1, twice, by="copy")
    assert (answer.ci_upper - answer.ci_lower).min() > 0.03
    assert np.abs(answer.contrast("a", "b").estimate_ci).max() < 1e-5
    assert "by_not_covariate" in codes(answer)
    assert "by_not_covariate" not in codes(stormy.apo_bounds(0, by="sky"))


@pytest.mark.parametrize("kind", [float, str])
@pytest.mark.slow
def test_a_difference_too_weak_to_find_still_has_an_interval_of_the_right_width(kind):
    data = linear(2000).assign(z=(np.arange(2000) % 2).astype(kind))
    data["z"] = "level " + data.z if kind is str else data.z
    slopes = quick_fit(data, "t", "y", steps=5, members=40).slope_bounds(by="z", lambdas=1)
    error = 2 / np.sqrt(2000)  # of least squares: each half's slope has 1 / √1000
    assert np.ptp(slopes.contrast(*slopes.groups).estimate_ci) == pytest.approx(4 * error, rel=0.4)


def test_numbers_are_cut_as_pandas_cuts_them(stormy):
    answer = stormy.apo_bounds(0, 1, X, by="x", bins=3)
    for group, (_, part) in zip(
        answer.groups.values(), X.groupby(pd.qcut(X.x, 3), observed=True), strict=True
    ):
        assert_same(group, stormy.apo_bounds(0, 1, part))
    assert list(answer.groups)[1] == " to ".join(
        f"{edge:.3g}" for edge in X.x.quantile([1 / 3, 2 / 3])
    )


@pytest.mark.parametrize("by", ["age", "income", "region", "smoker", "grade"])
def test_the_models_own_rows_are_split_as_the_training_data_is(survey, by):
    own, given = (
        survey.apo_bounds(99, 1, x, by=by, outcome="score").groups for x in (None, rows())
    )
    assert list(own) == list(given)
    assert ("(missing)" in own) == (by == "income")
    for label in own:
        assert own[label].estimate == pytest.approx(given[label].estimate, abs=0.15)


@pytest.mark.parametrize(
    ("by", "labels"), [("lat", [10, 30, 50, 70]), ("lon", [-20, -10, 0, 10, 20])]
)
def test_a_position_is_recovered_from_the_models_own_rows(spatial, by, labels):
    assert list(spatial.apo_bounds(0.3, 1, by=by, bins=5).groups) == list(map(str, labels))


def test_a_groups_own_warning_reaches_the_whole(climate):
    x = grid().to_dataframe().dropna().reset_index()
    x = pd.concat([x.assign(air="usual"), x[:3].assign(air="dry", rh=-0.4)])
    answer = climate.apo_bounds(0.3, 1, x, by="air")
    assert 'Where air is "dry": Overlap is poor' in str(answer)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "skye"}, 'Did you mean "sky"'),
        ({"by": "z", "x": X}, '"z" is not in'),
        ({"by": "z", "x": X.assign(z=X.x.clip(lower=1))}, "empty group"),
        ({"by": "sky", "x": X, "weights": 1.0 * (X.sky == "calm")}, '"storm" is an empty group'),
        (
            {"by": "z", "x": X.assign(z=[f"n{n}" for n in range(300)])},
            "300 levels, and the limit is 50",
        ),
        ({"by": "x", "bins": 51}, "bins"),
        ({"by": "x", "x": X, "per_row": True}, "not both"),
    ],
)
def test_groups_that_cannot_be_made_are_refused(stormy, options, message):
    with pytest.raises(cmsm.InputError, match=message):
        stormy.effect_bounds(0, 1, **options)


def test_a_contrast_needs_two_groups_that_exist(stormy):
    answer = stormy.apo_bounds(0, by="sky")
    for source, labels, message in (
        (answer, ("calm", "strom"), 'Did you mean "storm"'),
        (answer, ("calm", "calm"), "two different"),
        (answer.groups["calm"], ("calm", "storm"), "with by"),
    ):
        with pytest.raises(cmsm.InputError, match=message):
            source.contrast(*labels)


def test_the_plots_show_each_group_under_its_label_as_text(stormy):
    x = X.assign(tag=np.where(X.x > 0, "$\\bad$", "_quiet"))
    curves, slopes = (QUESTIONS[name](stormy, x=x, by="tag") for name in ("apo", "slope"))
    ax = curves.plot(Figure().subplots())
    assert [line.get_ydata().tolist() for line in ax.lines[:2]] == [
        group.estimate.tolist() for group in curves.groups.values()
    ]
    assert any("_quiet" in text.get_text() for text in ax.get_legend().texts)
    bars = slopes.plot(Figure().subplots())
    assert bars.lines[0].get_xdata().tolist() == [g.estimate for g in slopes.groups.values()]
    for drawn in (ax, bars):
        drawn.figure.draw_without_rendering()  # mathematics would fail here
