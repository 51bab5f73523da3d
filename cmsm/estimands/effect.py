"""An effect: the outcome at one dose, less that at another."""

import numpy as np

from cmsm.engine.population import Population
from cmsm.estimands.changes import change, change_size
from cmsm.estimands.estimand import Estimand
from cmsm.estimands.measure import Weighted
from cmsm.questions.effect import EFFECT, Effect, EffectQuery


def answer(population: Population, query: EffectQuery) -> Effect:
    measure = Weighted(query, [query.t0, query.t1], np.array([-1.0, 1.0]))
    return change(Effect, population, query, measure, t0=query.t0, t1=query.t1)


ESTIMAND = Estimand(EFFECT, answer, lambda population, query: change_size(population, query, 2))
