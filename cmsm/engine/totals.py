"""Each member's bounds, averaged over a population."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from cmsm.core.arrays import Floats
from cmsm.core.columns import Outcome
from cmsm.core.errors import InputError
from cmsm.core.members import MemberBounds
from cmsm.engine.population import InMemory, Population
from cmsm.engine.sweep import Sweep, Tile, run
from cmsm.questions.query import Query


class Averages(NamedTuple):
    bounds: MemberBounds  # [., member, dose]
    overlap: Floats  # [dose]: the share of rows for which each is plausible


def averages(
    population: Population, query: Query, doses: Sequence[float], lambdas: Sequence[float]
) -> Averages:
    sweep = Sweep.of(population.model, query, doses, lambdas)
    # The parts come in order, so the sum does not depend on the cluster.
    total = reduce(operator.add, population.map(partial(totals, sweep=sweep)))
    return total.averages(population.model.card.columns.outcomes[sweep.outcome])


def in_user_units(values: NDArray[np.floating], outcome: Outcome) -> Floats:
    # The solver has clipped the distribution; this clip only undoes rounding.
    return (outcome.center + outcome.scale * values.astype(np.float64)).clip(*outcome.limits)


@dataclass(frozen=True)
class Totals:
    """Weighted sums over rows. Those of a population's parts add up to the whole's."""

    values: Floats  # [(mean, each lower, each upper), member, dose], standardised
    plausible: Floats  # [member, dose]
    weight: Floats  # [member, 1]

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.values + other.values, self.plausible + other.plausible, self.weight + other.weight
        )

    def averages(self, outcome: Outcome) -> Averages:
        if not self.weight.all():
            raise InputError("There is nothing to average: every row is masked or has weight 0.")
        bounds = MemberBounds(in_user_units(self.values / self.weight, outcome))
        return Averages(bounds, (self.plausible.sum(0) / self.weight.sum(0)).clip(0, 1))


def totals(piece: InMemory, sweep: Sweep) -> Totals:
    members, rows = piece.model.card.members, piece.rows
    weights = np.broadcast_to(1.0, (1, len(rows))) if rows.weights is None else rows.weights
    sums = np.zeros((2 + 2 * len(sweep.lambdas), members, len(sweep.doses)))

    def add_up(tile: Tile) -> tuple[slice, Floats]:
        shares = torch.from_numpy(weights[:, tile.rows]).to(tile.values.device, torch.float64)
        stacked = torch.cat([tile.values, tile.plausible.expand_as(tile.values[:1])])
        return tile.doses, (stacked.double() * shares.unsqueeze(1)).sum(3).cpu().numpy()

    def consume(parts: Iterator[tuple[slice, Floats]]) -> None:
        sums[:] = 0
        for doses, part in parts:
            sums[:, :, doses] += part

    run(piece.model, rows, sweep, consume, add_up)
    weight = np.broadcast_to(weights.sum(1, np.float64, keepdims=True), (members, 1))
    return Totals(sums[:-1], sums[-1], weight)
