"""Several CAPO requests as one sweep, in which each row keeps its own request's doses."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from cmsm.data.schema import Rows
from cmsm.ensemble import Ensemble
from cmsm.evaluation.answers import capo_cells
from cmsm.evaluation.intervals import Floats
from cmsm.queries import BoundsQuery


class CapoJob(NamedTuple):
    ensemble: Ensemble
    query: BoundsQuery
    rows: Rows
    doses: list[float]
    lambdas: list[float]

    def kind(self) -> Hashable:
        """Jobs of one kind differ only in their rows and in the values of their doses."""
        options = self.query.outcome, self.query.rho, self.query.numerics()
        return self.ensemble, options, len(self.doses), tuple(self.lambdas)


def solve_together(jobs: list[CapoJob]) -> list[Floats]:
    first = jobs[0]
    if len(jobs) == 1:
        return [capo_cells(first.ensemble, first.rows, first.query, first.doses, first.lambdas)]
    sizes = [len(job.rows) for job in jobs]
    starts = np.cumsum([0, *sizes[:-1]])
    groups = None
    if first.ensemble.card.attends:  # one request's rows must never be another's context
        own = [
            np.zeros(len(j.rows), np.int64) if j.rows.groups is None else j.rows.groups
            for j in jobs
        ]
        groups = np.concatenate(own) + starts.repeat(sizes)
    rows = Rows(np.concatenate([job.rows.x for job in jobs]), groups)
    doses = np.array([job.doses for job in jobs]).repeat(sizes, axis=0).T
    cells = capo_cells(first.ensemble, rows, first.query, doses, first.lambdas)
    return [cells[..., start : start + size] for start, size in zip(starts, sizes, strict=True)]
