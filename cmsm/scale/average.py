"""Averages over a population that is read in parts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cmsm.data.population import wanted_by
from cmsm.data.source import Data
from cmsm.ensemble import Ensemble
from cmsm.errors import InputError
from cmsm.evaluation.reduce import Totals, totals
from cmsm.evaluation.sweep import Question
from cmsm.notices import Notice
from cmsm.scale.chunk import Tally, load, portable
from cmsm.scale.partitions import Part, partition
from cmsm.scale.runners import Runner, running


@dataclass
class Chunked:
    ensemble: Ensemble
    parts: list[Part]
    weights: str | None
    runner: Runner
    tally: Tally = field(default_factory=Tally)

    def totals(self, question: Question) -> Totals:
        results = self.runner.map(
            partial(_sum_part, question=question, weights=self.weights), self.parts
        )
        total, self.tally = next(results)
        for more, tally in results:  # in order, so that the sum does not depend on the cluster
            total, self.tally = total + more, self.tally + tally
        return total

    def notices(self) -> list[Notice]:
        return self.tally.notices(averaged=True)


def _sum_part(
    ensemble: Ensemble, part: Part, question: Question, weights: str | None
) -> tuple[Totals, Tally]:
    subjects, tally = load(ensemble, part, weights)
    return totals(ensemble, subjects, question), tally


@contextmanager
def chunked_crowd(
    ensemble: Ensemble, x: Data | None, weights: Any, rows: int | None, scheduler: Any
) -> Iterator[Chunked]:
    if weights is not None and not isinstance(weights, str):
        raise InputError('When reading in chunks, weights must be the name of a column, or "area".')
    parts, _ = partition(ensemble.card, x, wanted_by(ensemble.card, weights), rows)
    with running(portable(ensemble, scheduler), scheduler) as runner:
        yield Chunked(ensemble, parts, weights, runner)
