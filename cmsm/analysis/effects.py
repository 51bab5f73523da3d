"""Bounds on the average of y(t1) - y(t0), and how much confounding would explain it away."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from cmsm.analysis.overlap import dose_notices
from cmsm.analysis.search import least_lambda
from cmsm.evaluation.answers import heading
from cmsm.evaluation.crowds import Crowd, averages
from cmsm.evaluation.intervals import Floats, summarise
from cmsm.queries import EffectQuery
from cmsm.results import Effect

SEARCH_SWEEPS = 16  # about how many one-Λ sweeps the two robustness values take


def effect(crowd: Crowd, query: EffectQuery) -> Effect:
    doses = [query.t0, query.t1]

    def figures(lambdas: Sequence[float]) -> tuple[Floats, Floats]:
        values, overlap = averages(crowd, query, doses, lambdas)
        mean, lower, upper = np.split(values, [1, 1 + len(lambdas)])
        # Confounding may push the two doses opposite ways, so each bound meets the other's.
        pairs = ((mean, mean), (lower, upper), (upper, lower))
        differences = np.concatenate([end[..., 1] - start[..., 0] for end, start in pairs])
        return summarise(differences, query.alpha, crowd.ensemble.card), overlap

    @cache
    def at(lam: float) -> Floats:
        return figures([lam])[0][:, 0]

    def robustness(low: int, high: int) -> float | None:
        null = query.null_effect
        return least_lambda(lambda lam: min(null - at(lam)[low], at(lam)[high] - null))

    (estimate, lower, upper, ci_lower, ci_upper), overlap = figures(query.lambdas)
    notices = crowd.notices() + dose_notices(crowd.ensemble.card.columns.treatment, doses, overlap)
    return Effect(
        **heading(crowd.ensemble, query, notices),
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
