"""What effects, slopes and shifts share: the measure's bounds, and how robust it is."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.errors import InputError
from cmsm.core.notices import Notice
from cmsm.engine.intervals import rule_for
from cmsm.engine.population import InMemory, Population
from cmsm.engine.search import RUNGS, least_lambdas, polished
from cmsm.engine.sweep import Sweep
from cmsm.engine.totals import by_regime, find_regimes
from cmsm.estimands import maps
from cmsm.estimands.breakdown import LEFT_OUT, breakdowns
from cmsm.estimands.estimand import Size
from cmsm.estimands.heading import heading
from cmsm.estimands.measure import Fields, Measure, Measured, margins
from cmsm.estimands.regimes import grouped, regime_values
from cmsm.questions.changes import Change, ChangeQuery

C = TypeVar("C", bound=Change)

SEARCH_SWEEPS = 4  # of one Λ: about what the robustness values take, besides their rungs


def change(
    kind: type[C], population: Population, query: ChangeQuery, measure: Measure, **about: Any
) -> C:
    """`about` are the fields that only this kind of answer has."""
    model = population.model
    about |= {"null_effect": query.null_effect, "lambdas": query.lambdas}
    if getattr(query, "per_row", False):
        places, arrays = maps.per_row(population, query, measure)
        notices = population.notices(averaged=False) + measure.support(model, arrays)
        if (lost := np.isnan(arrays["estimate"])).all():
            raise InputError(measure.undefined(arrays, "these rows")["message"])
        if lost.any():
            notices.append(measure.undefined(arrays, f"{lost.sum():,} rows, which are masked"))
        heads = heading(model, query, notices + _unbounded(arrays))
        answer = kind(**heads, **arrays, **about, per_row=True)
        table = getattr(population, "table", None)
        return answer._placed(population.grid, places, table and table.index)

    rule, regimes = (
        rule_for(model.card, query.alpha),
        find_regimes(population, query.by, query.bins),
    )

    def solve(lambdas: Sequence[float], split: bool = True) -> Measured:
        sweep = measure.sweep(model, lambdas)
        return measure.of(model, by_regime(population, sweep, regimes if split else None))

    def margin(lambdas: list[float], split: bool = True) -> Floats:
        return margins(solve(lambdas, split).bounds.summarise(rule), query.null_effect)

    found = solve(query.lambdas)
    arrays = found.figures(rule)  # each ends with the whole and each regime
    if (lost := np.isnan(arrays["estimate"])).any():
        whose = "the population" if lost[0] else "some group"
        raise InputError(measure.undefined(arrays, whose)["message"])

    whole, *others = least_lambdas(margin).T
    robust = [polished(whole, lambda lambdas: margin(lambdas, split=False)[..., 0])]
    robust += [[lam if lam < np.inf else None for lam in two] for two in others]

    def interval(sweep: Sweep) -> Floats:
        bounds = measure.of(model, by_regime(population, sweep, regimes)).bounds
        return bounds.unconfounded().summarise(rule)[3:, 0]

    answers, parts = [], breakdowns(model, query, measure.sweep(model, [1.0]), interval)
    for index, (robustness, robustness_ci) in enumerate(robust):
        fields = {name: values[..., index] for name, values in arrays.items()}
        fields |= {"robustness": robustness, "robustness_ci": robustness_ci}
        fields["breakdown"] = parts(index)
        notices = population.notices() + measure.support(model, fields) + _unbounded(fields)
        answers.append(kind(**heading(model, query, notices), **fields, **about))
    return grouped(model, answers, regimes, found.bounds)


def change_size(population: InMemory, query: ChangeQuery, doses: int) -> Size:
    lambdas = len(query.lambdas)
    if getattr(query, "per_row", False):
        return Size(
            doses, lambdas, RUNGS, values=maps.count(population) * (5 + doses + 4 * lambdas)
        )
    sweeps = SEARCH_SWEEPS + query.breakdown * len(LEFT_OUT)
    return Size(doses, lambdas, RUNGS, sweeps, regime_values(population, query, 1))


def _unbounded(fields: Fields) -> list[Notice]:
    if not np.isinf([fields["lower"], fields["upper"]]).any():
        return []
    message = (
        "Under some Λ the outcome's lower bound reaches 0, so its logarithm, and the slope, are "
        "unbounded."
    )
    return [Notice(code="unbounded", message=message)]
