"""Populations to average over, wherever their rows are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from cmsm.analysis.overlap import far_notices
from cmsm.data.population import Population
from cmsm.evaluation.intervals import Floats
from cmsm.evaluation.reduce import Totals, totals
from cmsm.evaluation.subjects import Subjects
from cmsm.evaluation.sweep import Question
from cmsm.notices import Notice
from cmsm.queries import Query

if TYPE_CHECKING:
    from cmsm.ensemble import Ensemble


class Crowd(Protocol):
    @property
    def ensemble(self) -> "Ensemble": ...

    def totals(self, question: Question) -> Totals: ...

    def notices(self) -> list[Notice]:
        """What there is to say of the rows. Ask after `totals`, which may be what reads them."""


@dataclass(frozen=True)
class InMemory:
    ensemble: "Ensemble"
    subjects: Subjects

    def totals(self, question: Question) -> Totals:
        return totals(self.ensemble, self.subjects, question)

    def notices(self) -> list[Notice]:
        subjects = self.subjects
        return subjects.notices + far_notices(subjects.far, len(subjects.rows), averaged=True)


def encode(ensemble: "Ensemble", population: Population) -> Subjects:
    rows = ensemble.card.columns.encode(population.table)
    if not ensemble.card.attends:
        rows = replace(rows, groups=None)
    weights = None if population.weights is None else population.weights[None]
    far = int(ensemble.domain.far(rows).sum())
    return Subjects(rows, weights, population.table, far, population.notices)


def ask(
    ensemble: "Ensemble", query: Query, doses: Sequence[float] | Floats, lambdas: Sequence[float]
) -> Question:
    outcome = ensemble.card.columns.outcome_index(query.outcome)
    return Question(
        np.reshape(np.asarray(doses, np.float64), (len(doses), -1)), lambdas, outcome, query
    )


def averages(
    crowd: Crowd, query: Query, doses: Sequence[float], lambdas: Sequence[float]
) -> tuple[Floats, Floats]:
    """Each member's APO [(mean, each lower, each upper), member, dose], and overlap [dose]."""
    question = ask(crowd.ensemble, query, doses, lambdas)
    return crowd.totals(question).averages(crowd.ensemble.card.columns.outcomes[question.outcome])
