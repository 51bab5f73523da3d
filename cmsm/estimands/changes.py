"""What effects, slopes and shifts share: the measure's bounds, and how robust it is."""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.errors import InputError
from cmsm.core.members import FIGURES, MemberBounds
from cmsm.core.notices import Notice
from cmsm.engine.intervals import rule_for
from cmsm.engine.overlap import dose_notices, shift_notices
from cmsm.engine.population import InMemory, Population
from cmsm.engine.search import RUNGS, least_lambda, least_lambdas
from cmsm.engine.totals import Averages, by_regime, find_regimes
from cmsm.estimands import maps
from cmsm.estimands.estimand import Size
from cmsm.estimands.heading import heading
from cmsm.estimands.measure import Measure, margins
from cmsm.estimands.regimes import grouped, regime_values
from cmsm.fitted import FittedModel
from cmsm.questions.changes import Change, ChangeQuery

C = TypeVar("C", bound=Change)

SEARCH_SWEEPS = 16  # about how many one-Λ sweeps the two robustness values take


def change(
    kind: type[C], population: Population, query: ChangeQuery, measure: Measure, **about: Any
) -> C:
    """`about` are the fields that only this kind of answer has."""
    model = population.model
    about |= {"null_effect": query.null_effect, "lambdas": query.lambdas}
    if getattr(query, "per_row", False):
        places, arrays = maps.per_row(population, query, measure)
        notices = population.notices(averaged=False)
        notices += dose_notices(model, measure.doses, arrays["overlap"]) + _log_notices(arrays)
        answer = kind(**heading(model, query, notices), **arrays, **about, per_row=True)
        table = getattr(population, "table", None)
        return answer._placed(population.grid, places, table and table.index)

    rule, regimes = (
        rule_for(model.card, query.alpha),
        find_regimes(population, query.by, query.bins),
    )

    def solve(lambdas: Sequence[float], split: bool) -> tuple[MemberBounds, Averages]:
        sweep = measure.sweep(model, query, lambdas)
        found = by_regime(population, sweep, regimes if split else None)
        return measure.of(found.bounds), found

    bounds, found = solve(query.lambdas, True)
    figures = bounds.summarise(rule)  # [FIGURES, lambda, the whole and each regime]
    unconfounded = bounds.unconfounded().summarise(rule)
    if np.isnan(figures[0]).any():
        where = " in some group" * bool(np.isfinite(figures[0, 0, 0]))
        raise InputError(_not_positive(f"the average outcome{where}"))

    @cache
    def whole(lam: float) -> Floats:
        solved = unconfounded if lam == 1 else solve([lam], False)[0].summarise(rule)
        return margins(solved, query.null_effect)[:, 0, 0].clip(max=1e100)

    def each(lambdas: list[float]) -> Floats:
        solved = solve(lambdas, True)[0].summarise(rule)
        return margins(solved, query.null_effect)[..., 1:].swapaxes(0, 1)

    robust = [[least_lambda(lambda lam: whole(lam)[0]), least_lambda(lambda lam: whole(lam)[1])]]
    if regimes:
        robust += [[lam if lam < np.inf else None for lam in two] for two in least_lambdas(each).T]

    answers = []
    for index, (robustness, robustness_ci) in enumerate(robust):
        fields = dict[str, Any](zip(FIGURES, figures[..., index], strict=True))
        fields |= {"estimate": figures[0, 0, index], "estimate_ci": unconfounded[3:, 0, index]}
        fields |= {"robustness": robustness, "robustness_ci": robustness_ci}
        notices = population.notices() + _support(model, measure, found.at(index))
        heads = heading(model, query, notices + _log_notices(fields))
        answers.append(kind(**heads, **fields, **about, overlap=found.overlap[:, index]))
    return grouped(model, answers, regimes, bounds)


def change_size(population: InMemory, query: ChangeQuery, doses: int) -> Size:
    lambdas = len(query.lambdas)
    if getattr(query, "per_row", False):
        return Size(
            doses, lambdas, RUNGS, values=maps.count(population) * (5 + doses + 4 * lambdas)
        )
    more = RUNGS * bool(query.by)
    return Size(doses, lambdas, more, SEARCH_SWEEPS, regime_values(population, query, 1))


def _support(model: FittedModel, measure: Measure, found: Averages) -> list[Notice]:
    if measure.factors:
        return shift_notices(model, found.overlap[1], found.outside[1])
    return dose_notices(model, measure.doses, found.overlap)


def _not_positive(what: str) -> str:
    return (
        f'scale "log-log" takes a logarithm, but {what} is not positive at every dose, in every '
        'member. Use "log-dose", or other doses.'
    )


def _log_notices(fields: dict[str, Any]) -> list[Notice]:
    notices, lost = [], np.isnan(fields["estimate"])
    if lost.all():
        raise InputError(_not_positive("every row's expected outcome"))
    if lost.any():
        message = _not_positive(f"the expected outcome of {lost.sum():,} rows, which are masked,")
        notices.append(Notice(code="not_positive", message=message))
    if np.isinf([fields["lower"], fields["upper"]]).any():
        message = (
            "Under some Λ the outcome's lower bound reaches 0, so its logarithm, and the slope, "
            "are unbounded."
        )
        notices.append(Notice(code="unbounded", message=message))
    return notices
