"""The APO: rows are averaged within each member, and only then is the interval made."""

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.engine.population import InMemory, Population
from cmsm.engine.sweep import Sweep
from cmsm.engine.totals import Averages
from cmsm.estimands.breakdown import LEFT_OUT, breakdowns
from cmsm.estimands.curves import (
    arranged,
    as_bounds,
    curve_size,
    curve_sums,
    doses_of,
    lambdas_of,
    summary,
)
from cmsm.estimands.estimand import Entries, Estimand, Size
from cmsm.estimands.regimes import grouped, regime_count, regime_values
from cmsm.fitted import FittedModel
from cmsm.questions.answer import CacheUse
from cmsm.questions.apo import APO, ApoQuery
from cmsm.questions.curves import Bounds


def answer(population: Population, query: ApoQuery) -> Bounds:
    model, regimes = population.model, population.regimes(query.by, query.bins)
    sweep = Sweep.of(model, query, doses_of(model, query.t), lambdas_of(query))

    def solve(sweep: Sweep) -> tuple[Averages, Floats]:
        outcome = model.card.columns.outcome(query.outcome)
        totals = population.totals(sweep, regimes)
        return totals.averages(outcome), population.stands_for(totals)

    def interval(sweep: Sweep) -> Floats:
        found, _ = solve(sweep)
        sets = (_figures(model, plain, found.at(index)) for index in range(found.overlap.shape[1]))
        return np.concatenate(list(sets), -1)[0, :, 3:5].swapaxes(0, 1)

    (found, rows), plain = solve(sweep), query.model_copy(update={"rho": False})
    answers, parts = [], breakdowns(model, query, sweep, interval)
    for index in range(found.overlap.shape[1]):
        bounds = _assemble(population, query, _figures(model, query, found.at(index)), None)
        answers.append(bounds.model_copy(update={"breakdown": parts(index)}))
    return grouped(population, answers, regimes, found.bounds.only(range(len(query.lambdas))), rows)


def _figures(model: FittedModel, query: ApoQuery, found: Averages) -> Floats:
    fields = summary(model, query, found.bounds, simultaneous=query.simultaneous)
    fields = np.concatenate([fields, np.broadcast_to(found.overlap, fields[:1].shape)])
    return arranged(fields[..., None], query)


def _solve(jobs: list[tuple[InMemory, ApoQuery]]) -> list[Floats]:
    [(population, query)] = jobs
    found = population.averages(query, doses_of(population.model, query.t), lambdas_of(query))
    return [_figures(population.model, query, found)]


def _assemble(
    population: Population, query: ApoQuery, figures: Floats, cache: CacheUse | None
) -> Bounds:
    fields = figures[..., 0].transpose(2, 0, 1)
    bounds = as_bounds(population.model, query, fields, population.notices(), cache)
    return bounds.model_copy(update={"simultaneous": True}) if query.simultaneous else bounds


def _size(population: Population, query: ApoQuery) -> Size:
    model, groups = population.model, regime_count(population, query)
    size = curve_size(model, query, 1)
    return size._replace(
        searches=query.breakdown * len(LEFT_OUT),
        values=size.values + groups * size.doses * regime_values(model, query),
        sums=(1 + groups) * curve_sums(model, size.doses, size.lambdas + size.more),
    )


def _separable(query: ApoQuery) -> bool:
    """Whether each dose's figures stand alone."""
    return query.by is None and not query.simultaneous and not query.breakdown


ESTIMAND = Estimand(APO, answer, _size, Entries(_solve, _assemble, by_row=False, suits=_separable))
