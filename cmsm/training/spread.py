"""Giving each member its own mean, so that members differ by as much as the data leaves unknown.

A member's coefficients are the fit's, plus three parts:

- Sampling. Each held-out residual counts as often as the member drew its row or group. To first
  order that is the fit to its bootstrap resample, without a decomposition for each member.
- Extrapolation. Its prior is centred on a draw from the prior, so members part where data is thin.
- The allowance. Its dose is credited with a draw of the confounding that may have been missed.

The expected dose is spread in the first two ways, and an outcome that relies on it inherits that.
"""

from collections.abc import Callable, Mapping
from operator import attrgetter

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.core.arrays import Index
from cmsm.networks.surface import Parts, Surface
from cmsm.training.blending import Moves
from cmsm.training.bootstrap import Bootstrap, Stream, generator
from cmsm.training.panels import lasting, persistence
from cmsm.training.prepare import TrainingSet
from cmsm.training.surface.doubt import slope_doubts
from cmsm.training.surface.fitting import Means
from cmsm.training.surface.regression import Regression
from cmsm.training.surface.terms import Unknown

Floats = NDArray[np.floating]


def spread_members(means: Means, members: int, seed: int, moves: Mapping[int, Moves]) -> Surface:
    """`moves` are what the networks add to some outcomes' means."""
    data, dose = means.data, means.dose
    rng, drawn = generator(seed, Stream.PRIORS), Bootstrap(data.rows, seed, range(members))

    def draws(count: int) -> NDArray[np.float64]:
        """They sum to 0 over the members, whose mean is then the plain fit."""
        values = rng.standard_normal((members, count))
        return values - values.mean(0)

    def spread(
        fit: Regression, unseen: Floats | float, added: Callable[[Index], Floats | float]
    ) -> tuple[Tensor, Tensor]:
        """Set the members' coefficients. Gives the prior's part, and that of a unit of bias."""
        residuals = fit.target - fit.held_out - unseen

        def changes(rows: Index) -> Tensor:
            counts = drawn.of_rows(rows)
            change = (counts - counts.mean(0)) * residuals[rows] - added(rows)
            return torch.from_numpy(np.vstack([change, dose.left[rows]]))

        shifts, prior = fit.responses(changes, torch.from_numpy(draws(len(fit.posterior.prior))))
        own = _own_errors(fit, data, residuals, draws) if data.fixed_effects or data.by_day else 0
        for term in (term for term in fit.choice.terms if isinstance(term, Unknown)):
            size = lasting(data.columns, data.rows, residuals, data.observed) / len(term.features)
            levels = torch.from_numpy(size**0.5 * draws(len(fit.posterior.prior)))
            own = own + fit.packed(levels * fit.choice.mask([term]))
        fit.expansion.coefficients = fit.expansion.coefficients + shifts[:-1] + prior + own
        return prior, shifts[-1]

    def spread_outcome(fit: Regression, doubt: float, moved: Moves | None) -> Parts:
        reliance = fit.reliance

        def added(rows: Index) -> Floats:
            """What a member adds to its mean by other routes is taken from its target."""
            doses = dose.expansion.embed(torch.from_numpy(data.rows.x[rows]).T)[0].numpy()
            return reliance * (doses - doses.mean(0)) + (moved.own[:, rows] if moved else 0)

        prior, tilt = spread(fit, moved.unseen if moved else 0.0, added)
        allowance = torch.from_numpy(doubt * draws(1)).float() * tilt
        fit.expansion.coefficients += allowance
        return Parts(extrapolation=prior, allowance=allowance)

    doubts = slope_doubts(dose, means.outcomes)
    spread(dose, 0.0, lambda rows: 0.0)
    parts = [spread_outcome(f, doubts[i], moves.get(i)) for i, f in enumerate(means.outcomes)]
    expansions = [fit.expansion for fit in means.outcomes]
    return Surface(dose.expansion, expansions, [fit.reliance for fit in means.outcomes], parts)


def _own_errors(
    fit: Regression, data: TrainingSet, residuals: Floats, draws: Callable[[int], Floats]
) -> Tensor:
    """[member, feature]: what groups' own terms have taken up of their rows' errors.

    Resampling whole groups cannot show that, so these terms are fitted to fresh errors.
    """
    prior, marks_groups = fit.posterior.prior, attrgetter("period" if data.by_day else "unit")
    own = [t for t in fit.choice.smooths if any(map(marks_groups, t.variables)) and not t.dosed]
    # A unit's level and its trend may be real. Its wiggles are more likely persistent errors.
    errors = residuals + fit.part([term for term in own if not (term.category or data.by_day)])
    sizes = errors * persistence(data.columns, data.rows, errors * data.observed) ** 0.5
    # No data can tell a date's fixed effect from an error that its rows share.
    whole = data.dated * prior.sqrt() * torch.from_numpy(draws(len(prior)))
    shifts, _ = fit.responses(lambda rows: torch.from_numpy(draws(len(rows)) * sizes[rows]), whole)
    return (shifts + fit.packed(whole)) * fit.packed(fit.choice.mask(own)[None])
