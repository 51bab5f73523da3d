"""The within transformation, against dense least squares."""

import numpy as np
import pytest
import torch

from cmsm.training.absorbing import Absorber, Grouping


def dense(groupings):
    return np.hstack(
        [np.eye(g.size)[g.codes] * own[:, None] for g in groupings for own in g.loadings]
    )


@pytest.fixture
def panel():
    """Unbalanced and weighted, with units that have one row or two."""
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.flatnonzero(rng.random(600) < np.repeat(rng.random(50), 12)), 12)
    factors = {
        "unit": Grouping.of(unit),
        "year": Grouping.of(year),
        "unit[year]": Grouping.of(unit, year / 1),
        "region^year": Grouping.of(unit % 3 * 12 + year),
    }
    return factors, rng.uniform(0.1, 3, len(unit)), rng.normal(size=(len(unit), 40)) + year[:, None]


@pytest.mark.parametrize(
    "names", ["unit", "unit year", "unit[year] year", "unit unit[year]", "unit year region^year"]
)
def test_what_is_left_is_that_of_least_squares_with_every_indicator(panel, names):
    factors, weights, values = panel
    absorber = Absorber(groupings := [factors[name] for name in names.split()], weights)
    design, roots = dense(groupings), np.sqrt(weights)[:, None]
    fitted, _, rank, _ = np.linalg.lstsq(design * roots, values * roots, rcond=1e-9)
    assert absorber.residuals(values) == pytest.approx(values - design @ fitted, abs=1e-4)
    assert absorber.freedoms.sum() == pytest.approx(rank, abs=2.001)


def test_columns_that_come_in_blocks_get_the_same_effects(panel):
    factors, weights, values = panel
    absorber = Absorber([factors["unit[year]"], factors["year"]], weights)
    parts = np.array_split(np.random.default_rng(0).permutation(len(values)), 7)
    effects = absorber.effects_in_blocks((rows, torch.from_numpy(values[rows].T)) for rows in parts)
    fitted = absorber.at(np.arange(len(values)), effects.astype(np.float32)).numpy().T
    assert values - fitted == pytest.approx(absorber.residuals(values), abs=1e-4)


def test_one_factors_leverage_is_exact_and_a_row_alone_keeps_nothing(panel):
    factors, weights, _ = panel
    design = dense([factors["unit[year]"]]) * np.sqrt(weights)[:, None]
    leverage = np.diag(design @ np.linalg.pinv(design))
    assert Absorber([factors["unit[year]"]], weights).kept_by_row == pytest.approx(
        1 - leverage, abs=1e-6
    )
    assert leverage.max() == pytest.approx(1)


def test_shrunk_factors_are_ridge_regression_and_learn_their_penalties():
    rng = np.random.default_rng(0)
    codes, spreads = rng.integers(300, size=(3, 3000)), np.array([0.5, 1, 2])
    y = sum(s * rng.normal(size=300)[own] for s, own in zip(spreads, codes, strict=True))
    y += rng.normal(size=3000)
    start = Absorber([Grouping(own, 300, penalty=1) for own in codes], np.ones(3000))
    absorber = start.retuned(y, 20)
    assert [g.penalty for g in absorber.groupings] == pytest.approx(spreads**-2, rel=0.3)
    design = dense(absorber.groupings)
    solver = np.linalg.solve(design.T @ design + np.diag(absorber.ridge), design.T)
    assert absorber.effects(y[:, None])[:, 0] == pytest.approx(solver @ y, abs=1e-4)
    assert absorber.freedoms.sum() == pytest.approx(np.trace(solver @ design), rel=0.02)
