"""From members' values to the figures of an answer, over a population or row by row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray

from cmsm.data.schema import Outcome, Rows
from cmsm.errors import InputError
from cmsm.evaluation.intervals import Floats, summarise
from cmsm.evaluation.subjects import Subjects
from cmsm.evaluation.sweep import Question, Tile, sweep

if TYPE_CHECKING:
    from cmsm.ensemble import Ensemble

FIELDS = ("estimate", "lower", "upper", "ci_lower", "ci_upper", "overlap")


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

    def averages(self, outcome: Outcome) -> tuple[Floats, Floats]:
        """Each member's average bounds, and the share of rows for which each dose is plausible."""
        if not self.weight.all():
            raise InputError("There is nothing to average: every row is masked or has weight 0.")
        share = self.plausible.sum(0) / self.weight.sum()
        return in_user_units(self.values / self.weight, outcome), share.clip(0, 1)


def totals(ensemble: "Ensemble", subjects: Subjects, question: Question) -> Totals:
    network, rows = ensemble.network, subjects.rows
    weights = np.broadcast_to(1.0, (1, len(rows))) if subjects.weights is None else subjects.weights
    sums = np.zeros((2 + 2 * len(question.lambdas), network.members, len(question.doses)))

    def reduce(tile: Tile) -> tuple[slice, Floats]:
        shares = torch.from_numpy(weights[:, tile.rows]).to(tile.values.device, torch.float64)
        stacked = torch.cat([tile.values, tile.plausible.expand_as(tile.values[:1])])
        return tile.doses, (stacked.double() * shares.unsqueeze(1)).sum(3).cpu().numpy()

    def consume(parts: Iterator[tuple[slice, Floats]]) -> None:
        sums[:] = 0
        for doses, part in parts:
            sums[:, :, doses] += part

    sweep(ensemble, rows, question, consume, reduce, subjects.needed)
    weight = np.broadcast_to(weights.sum(1, np.float64, keepdims=True), (network.members, 1))
    return Totals(sums[:-1], sums[-1], weight)


def row_figures(ensemble: "Ensemble", rows: Rows, question: Question, alpha: float) -> Floats:
    """[FIELDS, lambda, dose, row], in the user's units."""
    columns = ensemble.card.columns
    figures = np.empty((len(FIELDS), len(question.lambdas), len(question.doses), len(rows)))

    def reduce(tile: Tile) -> tuple[Tile, Floats]:
        summary = summarise(tile.values.cpu().numpy(), alpha, ensemble.card)
        return tile, in_user_units(summary, columns.outcomes[question.outcome])

    def consume(parts: Iterator[tuple[Tile, Floats]]) -> None:
        for tile, summary in parts:
            figures[:-1, :, tile.doses, tile.rows] = summary
            figures[-1][:, tile.doses, tile.rows] = tile.plausible.cpu().numpy()

    sweep(ensemble, rows, question, consume, reduce)
    return figures
