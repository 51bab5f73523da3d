import numpy as np
import pytest
from matplotlib.figure import Figure

import cmsm
from cmsm.core.members import MemberBounds
from cmsm.engine.intervals import rule_for
from tests.support.samples import assert_same, grid, linear, quick_fit


def summarise(values, alpha, card):
    card = card.model_copy(update={"members": values.shape[1]})
    return MemberBounds(values).summarise(rule_for(card, alpha))


@pytest.mark.parametrize(
    ("members", "alpha", "k"), [(40, 0.05, 1), (40, 0.1, 2), (10, 0.05, 1), (199, 0.07, 7)]
)
def test_a_format_1_interval_runs_between_the_kth_members(demo, members, alpha, k):
    ranks = np.random.default_rng(0).permutation(members) + 1.0
    card = demo.card.model_copy(update={"format": 1})
    figures = summarise(np.stack([ranks, ranks - 1000, ranks + 1000]), alpha, card)[:, 0]
    mean = (members + 1) / 2
    assert figures.tolist() == [mean, mean - 1000, mean + 1000, k - 1000, members + 1 - k + 1000]


@pytest.mark.parametrize(("freedom", "t"), [(None, 2.228), (10, 2.571)])  # 10 and 5 degrees
def test_the_interval_is_students_on_the_members_spread(demo, freedom, t):
    values = np.arange(11.0)  # with a standard deviation of √11
    report = demo.card.report.model_copy(update={"freedom": freedom})
    card = demo.card.model_copy(update={"report": report})
    figures = summarise(np.stack([values, values - 20, 2 * values + 20]), 0.05, card)[:, 0]
    assert figures == pytest.approx([5, -15, 30, -15 - t * 11**0.5, 30 + 2 * t * 11**0.5], abs=0.01)


def test_the_apo_is_the_weighted_average_of_the_capos(demo):
    x, weights = {"x": np.linspace(0.2, 1.9, 700)}, np.arange(700) % 3
    apo, capo = demo.apo_bounds(x=x, weights=weights), demo.capo_bounds(x)
    np.testing.assert_allclose(apo.upper, np.average(capo.upper, 1, weights), rtol=1e-6)
    assert (apo.ci_upper <= np.average(capo.ci_upper, 1, weights)).all()  # members first, then rank


def test_order_follows_the_request(demo):
    answer, plain = demo.apo_bounds([0.8, 0.2, 0.8], [2, 1]), demo.apo_bounds([0.2, 0.8], [1, 2])
    np.testing.assert_allclose(answer.upper, plain.upper[::-1][:, [1, 0, 1]], rtol=1e-6)


def test_many_doses_are_tiled_correctly(demo):
    doses = np.linspace(0, 1, 2500)
    answer = demo.capo_bounds({"x": [0.5, 1.5]}, doses, 2)
    assert_same(
        {name: values[..., -2:] for name, values in answer.arrays().items()},
        demo.capo_bounds({"x": [0.5, 1.5]}, doses[-2:], 2),
    )


def test_frames_and_datasets_hold_the_same_numbers(demo):
    answer = demo.capo_bounds({"x": [0.5, 1, 1.5]}, [0.2, 0.8], [1, 2], rho=True)
    line = answer.to_frame().query("`lambda` == 2 and row == 1 and t == 0.2").squeeze()
    cell = answer.to_xarray().sel({"lambda": 2, "row": 1, "t": 0.2})
    assert line.upper == cell.upper == answer.upper[1, 1, 0]
    assert line.estimate == cell.estimate == answer.estimate[1, 0]
    assert line.simulated
    assert "simulated" in answer.to_xarray().title


def test_json_round_trips_with_masked_cells(climate):
    answer = climate.capo_bounds(grid(), 0.3)
    assert b"NaN" not in answer.to_json()
    assert cmsm.Bounds.model_validate_json(answer.to_json()) == answer


def test_a_notebook_shows_names_as_text():
    answer = quick_fit(linear().rename(columns={"y": "<b>y"}), "t", "<b>y", steps=1).apo_bounds()
    assert "&lt;b&gt;y" in answer._repr_html_()
    assert "<b>y" not in answer._repr_html_()


def test_the_curve_has_nested_bands_units_and_marks(climate):
    answer = climate.apo_bounds([0.4, 0.2, 0.3, 2.0], [1, 2, 1.5])
    ax = answer.plot(Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("aerosol optical depth (1)", "cloud cover (%)")
    assert [band.get_label() for band in ax.collections] == ["Λ = 2", "Λ = 1.5", "Λ = 1"]
    estimate, poor = ax.lines
    assert estimate.get_ydata().tolist() == answer.estimate[[1, 2, 0, 3]].tolist()
    assert poor.get_xdata().tolist() == [2.0]


def test_the_effect_plot_marks_the_robustness_values(demo):
    unclear = demo.effect_bounds(0.2, 0.8, null_effect=demo.effect_bounds(0.2, 0.8).estimate + 0.01)
    assert not [
        line for line in unclear.plot(Figure().subplots()).lines if line.get_marker() == "o"
    ]
    effect = demo.effect_bounds(0.2, 0.8, null_effect=-0.5)
    ax = effect.plot(Figure().subplots())
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"] == [
        effect.robustness,
        effect.robustness_ci,
    ]
    assert ax.get_title("right") == "Simulated data"


def test_capo_and_rho_plots_skip_masked_cells(climate):
    answer = climate.capo_bounds(grid(), [0.2, 0.3], rho=True)
    for ax in (answer.plot(Figure().subplots()), answer.plot_rho(Figure().subplots())):
        assert len(ax.lines) >= 4
        assert all(np.isfinite(line.get_ydata()).all() for line in ax.lines)


@pytest.mark.parametrize(
    ("doses", "scale"),
    [
        (np.linspace(0, 1, 9), "linear"),
        (np.logspace(-4, 0, 9), "log"),
        ([0, 1e-3, 0.01, 0.1, 1], "symlog"),
    ],
)
def test_doses_over_orders_of_magnitude_are_drawn_on_a_logarithmic_axis(demo, doses, scale):
    assert demo.apo_bounds(doses, 1).plot(Figure().subplots()).get_xscale() == scale
