"""Giving each member its own mean, so that members differ by as much as the data leaves unknown.

A member's mean is the fit to outcomes that are changed in three ways:

- Each held-out residual counts as often as the member drew its row or group. To first order that
  is the fit to its bootstrap resample, without a decomposition for each member.
- Its prior is centred on a draw from the prior, so members part where there is no data.
- Its dose is credited with a draw of the confounding that imperfect priors could have left.

The expected dose is spread in the first two ways, and an outcome that relies on it inherits that.
"""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.core.arrays import Index
from cmsm.networks.density import Density
from cmsm.networks.network import Network
from cmsm.networks.surface import Surface
from cmsm.training.blending import densities, departures, moved_outcomes, out_of_bag
from cmsm.training.bootstrap import Bootstrap, Stream, generator
from cmsm.training.prepare import Located, TrainingSet
from cmsm.training.surface.doubt import slope_doubts
from cmsm.training.surface.fitting import Means
from cmsm.training.surface.regression import Regression

Floats = NDArray[np.floating]


def spread_members(
    means: Means, network: Network, located: Located, bootstrap: Bootstrap, seed: int
) -> Surface:
    """`bootstrap` is that on which the network was trained."""
    data, rng = located.data, generator(seed, Stream.PRIORS)
    drawn = Bootstrap(data.rows, seed, range(network.members)) if data.fixed_effects else bootstrap
    moves = _moves(network, located, bootstrap)
    dose, surprise = means.dose, data.t[:, 0] - means.dose.fitted

    def draws(count: int) -> NDArray[np.float64]:
        """They sum to 0 over the members, whose mean is then the plain fit."""
        values = rng.standard_normal((network.members, count))
        return values - values.mean(0)

    def spread(fit: Regression, residuals: Floats, more: Callable[[Index], Floats | float]) -> None:
        levels = None
        if data.fixed_effects:  # a group's own effect has taken up its rows' mean error
            levels = _errors_of_means(data, residuals) * draws(drawn.counts.shape[1])

        def changes(rows: Index) -> Tensor:
            counts = drawn.of_rows(rows)
            change = (counts - counts.mean(0)) * residuals[rows] + more(rows)
            if levels is not None and data.rows.groups is not None:
                change += levels[:, data.rows.groups[rows]]
            return torch.from_numpy(change)

        fit.spread(changes, torch.from_numpy(draws(len(fit.posterior.prior))))

    def spread_outcome(fit: Regression, index: int, doubt: float) -> None:
        own, unseen = moves.get(index, (None, 0))
        tilts, reliance = draws(1) * doubt, fit.reliance

        def more(rows: Index) -> Floats:
            # What a member adds to its mean by other routes is taken from its target.
            doses = dose.expansion.embed(torch.from_numpy(data.rows.x[rows]).T)[0].numpy()
            added = reliance * (doses - doses.mean(0)) + (0 if own is None else own[:, rows])
            return tilts * surprise[rows] - added

        spread(fit, data.y[:, index] - fit.held_out - unseen, more)

    doubts = list(slope_doubts(dose, data.y))
    spread(dose, data.t[:, 0] - dose.held_out, lambda rows: 0.0)
    for index, fit in enumerate(means.outcomes):
        spread_outcome(fit, index, doubts[index])
    expansions = [fit.expansion for fit in means.outcomes]
    return Surface(dose.expansion, expansions, [fit.reliance for fit in means.outcomes])


def _moves(
    network: Network, located: Located, bootstrap: Bootstrap
) -> dict[int, tuple[NDArray[np.float16], NDArray[np.float32]]]:
    """How far the final densities' means are from their locations, for outcomes where they are.

    The surface is refitted to what these leave. Each is [member, row], and out of the bag [row].
    """
    data, moved = located.data, moved_outcomes(network, located)
    own = np.zeros((len(moved), network.members, len(data.rows)), np.float16)
    unseen = np.zeros((len(moved), len(data.rows)), np.float32)

    def record(rows: Index, density: Density) -> None:
        moves = departures(located, rows, density)[:, moved]
        own[..., rows] = moves.transpose(0, 1).numpy()
        unseen[:, rows] = (out_of_bag(bootstrap, rows, moves) * moves).sum(0).numpy()

    if moved:
        list(densities(network, located, data.observed, record))
    return {index: (own[i], unseen[i]) for i, index in enumerate(moved)}


def _errors_of_means(data: TrainingSet, residuals: Floats) -> Floats:
    assert data.rows.groups is not None
    totals = np.bincount(data.rows.groups, data.weights).clip(min=1e-12)
    return np.sqrt(np.bincount(data.rows.groups, np.square(data.weights * residuals))) / totals
