"""Each member's bounds, averaged over a population and over each of its regimes."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from cmsm.core.arrays import Floats, Index
from cmsm.core.columns import Outcome
from cmsm.core.errors import InputError
from cmsm.core.members import MemberBounds
from cmsm.data.regimes import Regimes
from cmsm.data.rows import Rows
from cmsm.engine.overlap import outside_range
from cmsm.engine.population import InMemory, Population
from cmsm.engine.sweep import Sweep, Tile, run
from cmsm.fitted import FittedModel
from cmsm.questions.query import Query


class Averages(NamedTuple):
    bounds: MemberBounds  # [., member, dose, ...]
    overlap: Floats  # [dose, ...]: the share of rows for which each is plausible
    outside: Floats  # the same, for which it lies beyond the doses of training

    def at(self, index: int) -> "Averages":
        return Averages(self.bounds.at(..., index), self.overlap[:, index], self.outside[:, index])


@dataclass(frozen=True)
class Totals:
    """Weighted sums over each of several sets of rows. Those of a population's parts add up."""

    values: Floats  # [(mean, each lower, each upper, plausible), member, dose, set], standardised
    outside: Floats  # [dose, set]
    weight: Floats  # [member, 1, set]

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*map(operator.add, vars(self).values(), vars(other).values()))

    def with_whole(self) -> "Totals":
        """With all the sets together as a further one, which comes first."""
        return Totals(
            *(np.concatenate([a.sum(-1, keepdims=True), a], -1) for a in vars(self).values())
        )

    def averages(self, outcome: Outcome) -> Averages:
        bounds = MemberBounds(in_user_units(self.values[:-1] / self.weight, outcome))
        overlap = (self.values[-1].sum(0) / self.weight.sum(0)).clip(0, 1)
        return Averages(bounds, overlap, self.outside / self.weight.mean(0))


def averages(
    population: Population, query: Query, doses: Sequence[float], lambdas: Sequence[float]
) -> Averages:
    model = population.model
    total = by_regime(population, Sweep.of(model, query, doses, lambdas), None)
    return total.averages(model.card.columns.outcome(query.outcome)).at(0)


def by_regime(population: Population, sweep: Sweep, regimes: Regimes | None) -> Totals:
    """In one sweep. The last axis has the whole population, and then any regimes."""
    # The parts come in order, so the sum does not depend on the cluster.
    total = reduce(operator.add, population.map(partial(_of_part, sweep=sweep, regimes=regimes)))
    if not total.weight.any():
        raise InputError("There is nothing to average: every row is masked or has weight 0.")
    if regimes:
        for name, weight in zip(regimes.labels, total.weight[0, 0], strict=True):
            if not weight:
                raise InputError(f'by: "{name}" is an empty group: all its rows have weight 0.')
        total = total.with_whole()
    return total


def find_regimes(population: Population, by: str | None, bins: int) -> Regimes | None:
    if by is None:
        return None
    values, declared, dated = zip(*population.map(partial(_column, name=by)), strict=True)
    levels = any(c.name == by and c.levels for c in population.model.card.columns.covariates)
    return Regimes.of(
        by, np.concatenate(values), bins, levels=levels or any(declared), calendar=dated[0]
    )


def _column(piece: InMemory, name: str) -> tuple[NDArray[Any], bool, str | None]:
    """Its values, whether they are declared to be levels, and their calendar."""
    known = {c.name: c.calendar for c in piece.model.card.columns.covariates}.get(name)
    if piece.table is None:
        return piece.column(name)[piece.rows.needed], False, known
    dated = known or piece.table.calendars.get(name)
    return piece.column(name), name in piece.table.categorical, dated


def _of_part(piece: InMemory, sweep: Sweep, regimes: Regimes | None) -> Totals:
    if regimes is None:
        return totals(piece.model, piece.rows, sweep, np.zeros(len(piece.rows), np.int64), 1)
    codes = regimes.codes(piece.column(regimes.column))
    return totals(piece.model, piece.rows, sweep, codes, len(regimes.labels))


def totals(model: FittedModel, rows: Rows, sweep: Sweep, codes: Index, count: int) -> Totals:
    """`codes` [row] put the rows into `count` sets."""
    members = model.card.members
    weights = np.broadcast_to(1.0, (1, len(rows))) if rows.weights is None else rows.weights
    sums = np.zeros((2 + 2 * len(sweep.lambdas), members, len(sweep.doses), count))

    def add_up(tile: Tile) -> tuple[slice, Index, Floats]:
        shares = torch.from_numpy(weights[:, tile.rows]).to(tile.values.device, torch.float64)
        stacked = torch.cat([tile.values, tile.plausible.expand_as(tile.values[:1])])
        weighted, sets = stacked.double() * shares.unsqueeze(1), np.unique(codes[tile.rows])
        if len(sets) == 1:
            return tile.doses, sets, weighted.sum(3, keepdim=True).cpu().numpy()
        belonging = torch.from_numpy(codes[tile.rows, None] == sets).to(weighted)
        return tile.doses, sets, (weighted @ belonging).cpu().numpy()

    def consume(parts: Iterator[tuple[slice, Index, Floats]]) -> None:
        sums[:] = 0
        for doses, sets, part in parts:
            sums[:, :, doses, sets] += part

    def by_set(values: NDArray[Any]) -> Floats:  # [., row] -> [., set]
        return np.stack([np.bincount(codes, each, count) for each in values]).astype(np.float64)

    run(model, rows, sweep, consume, add_up)
    weight = np.broadcast_to(by_set(weights)[:, None], (members, 1, count))
    beyond = outside_range(model.card.columns.treatment, sweep.doses_for(rows))
    outside = beyond * weight.mean(0) if sweep.factors is None else by_set(beyond * weights.mean(0))
    return Totals(sums, outside, weight)


def in_user_units(values: NDArray[np.floating], outcome: Outcome) -> Floats:
    # The solver has clipped the distribution; this clip only undoes rounding.
    return (outcome.center + outcome.scale * values.astype(np.float64)).clip(*outcome.limits)
