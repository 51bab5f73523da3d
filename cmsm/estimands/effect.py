"""Bounds on the average of y(t1) - y(t0), and how much confounding would explain it away."""

from collections.abc import Sequence
from functools import cache

from cmsm.core.arrays import Floats
from cmsm.engine.intervals import rule_for
from cmsm.engine.overlap import dose_notices
from cmsm.engine.population import Population
from cmsm.engine.search import least_lambda
from cmsm.engine.totals import averages
from cmsm.estimands.estimand import Estimand, Size
from cmsm.estimands.heading import heading
from cmsm.questions.effect import EFFECT, Effect, EffectQuery

SEARCH_SWEEPS = 16  # about how many one-Λ sweeps the two robustness values take


def answer(population: Population, query: EffectQuery) -> Effect:
    model, doses = population.model, [query.t0, query.t1]

    def figures(lambdas: Sequence[float]) -> tuple[Floats, Floats]:
        bounds, overlap = averages(population, query, doses, lambdas)
        return (bounds.at(1) - bounds.at(0)).summarise(rule_for(model.card, query.alpha)), overlap

    @cache
    def at(lam: float) -> Floats:
        return figures([lam])[0][:, 0]

    def robustness(low: int, high: int) -> float | None:
        null = query.null_effect
        return least_lambda(lambda lam: min(null - at(lam)[low], at(lam)[high] - null))

    (estimate, lower, upper, ci_lower, ci_upper), overlap = figures(query.lambdas)
    notices = population.notices() + dose_notices(model.card.columns.treatment, doses, overlap)
    return Effect(
        **heading(model, query, notices),
        t0=query.t0,
        t1=query.t1,
        null_effect=query.null_effect,
        lambdas=query.lambdas,
        estimate=estimate[0],
        estimate_ci=tuple(at(1.0)[3:]),
        lower=lower,
        upper=upper,
        ci_lower=ci_lower,
        ci_upper=ci_upper,
        robustness=robustness(1, 2),
        robustness_ci=robustness(3, 4),
        overlap=overlap,
    )


ESTIMAND = Estimand(
    EFFECT, answer, size=lambda _, query: Size(2, len(query.lambdas), searches=SEARCH_SWEEPS)
)
