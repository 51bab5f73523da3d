"""An effect: the outcome at one dose, less that at another."""

import numpy as np

from cmsm.engine.population import Population
from cmsm.estimands.changes import change, change_size
from cmsm.estimands.estimand import Estimand
from cmsm.estimands.measure import Weighted
from cmsm.questions.effect import EFFECT, Effect, EffectQuery


def answer(population: Population, query: EffectQuery) -> Effect:
    return change(Effect, population, query, _measure(query), t0=query.t0, t1=query.t1)


def _measure(query: EffectQuery) -> Weighted:
    return Weighted(query, [query.t0, query.t1], np.array([-1.0, 1.0]))


ESTIMAND = Estimand(EFFECT, answer, lambda rows, query: change_size(rows, query, _measure(query)))
