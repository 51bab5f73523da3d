"""A shift: the mean outcome at the shifted doses, less that at the doses observed.

The second is each member's own fit to it, so that the two share their errors.
"""

import numpy as np

from cmsm.engine.population import Population
from cmsm.estimands.changes import change, change_size
from cmsm.estimands.estimand import Estimand
from cmsm.estimands.measure import Weighted
from cmsm.questions.shift import SHIFT, Shift, ShiftQuery


def answer(population: Population, query: ShiftQuery) -> Shift:
    measure = _measure(population, query)
    return change(Shift, population, query, measure, shift=query.shift, factor=query.factor)


def _measure(population: Population, query: ShiftQuery) -> Weighted:
    population.model.card.columns.treatment.refuse_arms("A shift")
    factors = [1.0, 1.0 if query.factor is None else query.factor]
    return Weighted(query, [0.0, query.shift or 0.0], np.array([-1.0, 1.0]), factors=factors)


ESTIMAND = Estimand(
    SHIFT, answer, lambda rows, query: change_size(rows, query, _measure(rows, query))
)
