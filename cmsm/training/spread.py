"""Giving each member its own mean, so that members differ by as much as the data leaves unknown.

A member's coefficients are the fit's, plus three parts:

- Sampling, by the multiplier bootstrap: each held-out residual counts as often as the member drew
  its row or block. To first order that is the fit to its resample, without a fit for each member.
- Extrapolation. Its prior is centred on a draw from the prior, so members part where data is thin.
- The allowance. Its dose is credited with a draw of the confounding that may have been missed.

The expected dose is spread in the first two ways, and an outcome that relies on it inherits that.
Any factors' effects are those that go with the member's coefficients.

A level's effect, or a curve in time, takes up errors that no residual then shows. So those are also
fitted to fresh errors.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.core.arrays import Index
from cmsm.core.columns import Schema
from cmsm.core.structure import Factor
from cmsm.networks.surface import Effects, Parts, Surface
from cmsm.training.blending import Moves
from cmsm.training.bootstrap import Stream, generator
from cmsm.training.surface.doubt import slope_doubts
from cmsm.training.surface.fitting import Means
from cmsm.training.surface.regression import Regression

Floats = NDArray[np.floating]

WIDEST = 10.0  # an error behind a link, where a level has next to no events


class Spread(NamedTuple):
    surface: Surface
    freedom: float | None  # of the slope's variance, unless rows are independent


def spread_members(means: Means, members: int, seed: int, moves: Mapping[int, Moves]) -> Spread:
    """`moves` are what the networks add to some outcomes' means."""
    data, dose, dependence = means.data, means.dose, means.data.dependence
    rng, structure = generator(seed, Stream.PRIORS), data.columns.structure
    effects, freedoms = list[Effects](), list[float]()

    def draws(count: int) -> NDArray[np.float64]:
        """They sum to 0 over the members, whose mean is then the plain fit."""
        values = rng.standard_normal((members, count))
        return values - values.mean(0)

    def spread(
        fit: Regression,
        residuals: Floats,
        added: Callable[[Index], Floats | float],
        doubt: float | None = None,
    ) -> Parts:
        """Set the members' coefficients. Only an outcome's mean has a `doubt` about its slope."""
        # The members' spread is made exact for the mean's height, and then for its slope.
        height: list[Floats] = [] if structure.fixed_effects else [np.ones(len(residuals))]
        slope: list[Floats] = [dose.left] if doubt is not None or not height else []
        scores = [fit.influence(values) * residuals for values in (*height, *slope)]
        if doubt is not None and not dependence.independent:
            freedoms.append(dependence.variance(scores[-1], fit.absorber).freedom)
        multipliers = dependence.draws(members, seed, scores, fit.absorber)

        def changes(rows: Index) -> Tensor:
            change = multipliers(rows) * residuals[rows] - added(rows)
            return torch.from_numpy(np.vstack([change, dose.left[rows]]))

        shifts, prior = fit.responses(changes, torch.from_numpy(draws(len(fit.posterior.prior))))
        biases = np.zeros((members, 1)) if doubt is None else doubt * draws(1)
        allowance = torch.from_numpy(biases).float() * shifts[-1]
        own = fit.coefficients.float() + shifts[:-1] + prior + allowance
        timed = [
            t for t in fit.choice.smooths if not t.dosed and any(v.period for v in t.variables)
        ]
        if timed and dependence.periods is not None:
            shocks = dependence.fresh_shocks(members, seed, residuals)
            moved, _ = fit.responses(lambda rows: torch.from_numpy(shocks(rows)), 0 * prior)
            own += moved * fit.choice.mask(timed)
        fit.expansion.coefficients = fit.packed(own)
        if fit.absorber:
            sizes = _sizes(fit, residuals, data.rows.x[:, len(effects)])
            fresh = dependence.fresh_errors(members, seed, residuals, sizes, fit.weights)
            errors = fit.level_errors(
                lambda rows: torch.from_numpy(fresh(rows) - added(rows)),
                draws(len(fit.absorber.ridge)),
            )
            if doubt is not None:
                errors += _shared_by_dates(fit, data.columns, members, seed)
            tables = {"values": fit.effects(own) + errors}
            if doubt is not None:
                tables |= {"extrapolation": fit.offset(prior), "allowance": fit.offset(allowance)}
            effects.append(Effects(**{name: averaged(table) for name, table in tables.items()}))
        return Parts(extrapolation=fit.packed(prior), allowance=fit.packed(allowance))

    def averaged(table: Floats) -> Tensor:
        assert data.levels
        return torch.from_numpy(data.levels.averaged(table.astype(np.float32), observed))

    def spread_outcome(fit: Regression, doubt: float, moved: Moves | None) -> Parts:
        reliance = fit.reliance

        def added(rows: Index) -> Floats:
            """What a member adds to its mean by other routes is taken from its target."""
            doses = dose.expansion.embed(torch.from_numpy(data.rows.x[rows]).T)[0]
            if structure.factors != structure.fixed_effects:
                doses += effects[0](data.rows.take(rows), slice(structure.fixed_slots, None))
            inherited = reliance * (doses.numpy() - doses.numpy().mean(0))
            return inherited + (moved.own[:, rows] if moved else 0)

        residuals = fit.target - fit.held_out - (moved.unseen if moved else 0.0)
        return spread(fit, residuals, added, doubt)

    observed = data.rows if data.observed.all() else data.rows.take(np.flatnonzero(data.observed))
    doubts = slope_doubts(dose, means.outcomes)
    spread(dose, dose.target - dose.held_out, lambda rows: 0.0)
    parts = [spread_outcome(f, doubts[i], moves.get(i)) for i, f in enumerate(means.outcomes)]
    expansions, reliance = (
        [f.expansion for f in means.outcomes],
        [f.reliance for f in means.outcomes],
    )
    surface = Surface(dose.expansion, expansions, reliance, parts, effects, structure)
    return Spread(surface, min(freedoms, default=None))


def _shared_by_dates(fit: Regression, columns: Schema, members: int, seed: int) -> Floats:
    """[effect, member]. Where a date's rows are said to share an error, no data can tell that from
    the date's fixed effect. It may be as large as the effects' jumps from one date to the next."""
    assert fit.absorber
    errors, factors = np.zeros((len(fit.absorber.ridge), members)), columns.structure.factors
    if (
        columns.structure.of_time(columns.group)
        and (own := Factor(keys=[str(columns.group)])) in factors
    ):
        index = factors.index(own)
        dates = fit.absorber.spans[index].start + np.unique(fit.absorber.groupings[index].codes)
        size = np.diff(fit.effects(fit.coefficients[None])[dates, 0]).std() / 2**0.5
        draws = generator(seed, Stream.PRIORS, 1).normal(0, size, (len(dates), members))
        errors[dates] = draws - draws.mean(1, keepdims=True)
    return errors


def _sizes(fit: Regression, residuals: Floats, spreads: Floats) -> NDArray[np.float64]:
    """Of each row's error. A level's own few residuals would often make it seem too small."""
    if fit.link:
        shape = np.sqrt((fit.design.weights + 1e-300) / (fit.weights + 1e-300))
    else:
        shape = np.exp(spreads, dtype=np.float64)
    sizes = shape * np.average(np.square(residuals / shape), weights=fit.design.weights) ** 0.5
    return np.asarray(sizes.clip(max=WIDEST if fit.link else None))
