"""What effects, slopes and shifts share: the measure's bounds, and how robust it is."""

from typing import Any, TypeVar

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.errors import InputError
from cmsm.core.notices import Notice
from cmsm.engine.intervals import rule_for
from cmsm.engine.population import Population
from cmsm.engine.search import LADDER
from cmsm.engine.sweep import Sweep
from cmsm.estimands import maps
from cmsm.estimands.breakdown import LEFT_OUT, breakdowns
from cmsm.estimands.estimand import Size
from cmsm.estimands.heading import heading
from cmsm.estimands.measure import Fields, Measure, Measured, numbers_held, with_robustness
from cmsm.estimands.regimes import grouped, regime_count, regime_values
from cmsm.questions.changes import Change, ChangeQuery

C = TypeVar("C", bound=Change)

SEARCH_SWEEPS = 4  # of one Λ: about what closer looks take, where robustness values need them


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

    rule, regimes = rule_for(model.card, query.alpha), population.regimes(query.by, query.bins)

    def solve(sweep: Sweep) -> Measured:
        bounds, fields = measure.of(model, totals := population.totals(sweep, regimes))
        return Measured(bounds, fields | {"rows": population.stands_for(totals)})

    def interval(sweep: Sweep) -> Floats:
        return solve(sweep).bounds.unconfounded().summarise(rule)[3:, 0]

    rounds = [3] + [1] * len(regimes.labels if regimes else ())  # the whole, and then each regime
    bounds, arrays = with_robustness(
        lambda lambdas: solve(measure.sweep(model, lambdas)), query, rule, rounds
    )
    if (lost := np.isnan(arrays["estimate"])).any():
        whose = "the population" if lost[0] else "some group"
        raise InputError(measure.undefined(arrays, whose)["message"])

    rows = arrays.pop("rows")
    answers, parts = [], breakdowns(model, query, measure.sweep(model, [1.0]), interval)
    for index in range(len(rounds)):
        fields = {name: values[..., index] for name, values in arrays.items()}
        fields |= {name: None for name in ("robustness", "robustness_ci") if fields[name] == np.inf}
        fields["breakdown"] = parts(index)
        notices = population.notices() + measure.support(model, fields) + _unbounded(fields)
        answers.append(kind(**heading(model, query, notices), **fields, **about))
    return grouped(population, answers, regimes, bounds, rows)


def change_size(population: Population, query: ChangeQuery, measure: Measure) -> Size:
    model, lambdas = population.model, len(query.lambdas)
    doses, held = measure.count(model), numbers_held(model, query, measure)
    size = Size(doses, lambdas, len(LADDER), SEARCH_SWEEPS + query.breakdown * len(LEFT_OUT))
    if getattr(query, "per_row", False):
        cells = maps.count(population)
        sums = held * min(cells, maps.cells_at_once(held))
        return size._replace(values=cells * (5 + doses + 4 * lambdas), sums=sums)
    groups = regime_count(population, query)
    values = groups * (doses + regime_values(model, query))
    return size._replace(values=values, sums=held * (1 + groups))


def _unbounded(fields: Fields) -> list[Notice]:
    if not np.isinf([fields["lower"], fields["upper"]]).any():
        return []
    message = (
        "Under some Λ the outcome's lower bound reaches 0, so its logarithm, and the slope, are "
        "unbounded."
    )
    return [Notice(code="unbounded", message=message)]
