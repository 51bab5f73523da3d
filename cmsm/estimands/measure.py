"""How one number is made of the outcomes at a few doses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.members import MemberBounds
from cmsm.engine.sweep import Sweep
from cmsm.fitted import FittedModel
from cmsm.questions.query import Query


@dataclass(frozen=True)
class Measure:
    """The sum of weight × outcome over the doses."""

    doses: Sequence[float]
    weights: Floats
    log: bool = False  # of the outcomes
    # A shift's. Each dose then adds this much of a row's own, and the first is the one observed.
    factors: Sequence[float] | None = None

    def sweep(self, model: FittedModel, query: Query, lambdas: Sequence[float]) -> Sweep:
        sweep = Sweep.of(model, query, self.doses, lambdas)
        return replace(sweep, factors=np.array(self.factors)[:, None]) if self.factors else sweep

    def of(self, bounds: MemberBounds) -> MemberBounds:
        """[., member, dose, ...] -> [., member, ...]."""
        if self.factors:  # no confounding changes what was observed
            bounds = MemberBounds(bounds.values.copy())
            bounds.values[1:, :, 0] = bounds.values[0, :, 0]
        return (bounds.log() if self.log else bounds).combined(self.weights)


def margins(figures: Floats, null: float) -> Floats:
    """By how much [(bounds, interval), lambda, ...] hold the null, from `summarise`'s figures."""
    return np.minimum(null - figures[1::2], figures[2::2] - null)
