"""The APO: rows are averaged within each member, and only then is the interval made."""

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.engine.population import InMemory, Population
from cmsm.engine.totals import averages
from cmsm.estimands.curves import arranged, as_bounds, curve_size, doses_of, lambdas_of, summary
from cmsm.estimands.estimand import Entries, Estimand
from cmsm.questions.answer import CacheUse
from cmsm.questions.apo import APO
from cmsm.questions.curves import Bounds, CurveQuery


def answer(population: Population, query: CurveQuery) -> Bounds:
    return _assemble(population, query, _figures(population, query), None)


def _figures(population: Population, query: CurveQuery) -> Floats:
    model = population.model
    bounds, overlap = averages(population, query, doses_of(model, query.t), lambdas_of(query))
    fields = summary(model, query, bounds)
    fields = np.concatenate([fields, np.broadcast_to(overlap, fields[:1].shape)])
    return arranged(fields[..., None], query)


def _solve(jobs: list[tuple[InMemory, CurveQuery]]) -> list[Floats]:
    return [_figures(*job) for job in jobs]


def _assemble(
    population: Population, query: CurveQuery, figures: Floats, cache: CacheUse | None
) -> Bounds:
    fields = figures[..., 0].transpose(2, 0, 1)
    return as_bounds(population.model, query, fields, population.notices(), cache)


ESTIMAND = Estimand(
    APO,
    answer,
    size=lambda population, query: curve_size(population.model, query, 1),
    entries=Entries(_solve, _assemble, by_row=False),
)
