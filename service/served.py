"""The questions that the service answers. A line here gives one its route, cache and limits."""

from typing import Any

from cmsm.estimands import apo, calibration, capo, comparison, effect, shift, slope, sums
from cmsm.estimands.estimand import Estimand

ESTIMANDS: list[Estimand[Any, Any]] = [
    capo.ESTIMAND,
    apo.ESTIMAND,
    effect.ESTIMAND,
    slope.ESTIMAND,
    shift.ESTIMAND,
    comparison.ESTIMAND,
    calibration.ESTIMAND,
]
ROUTED = [*ESTIMANDS, sums.ESTIMAND]  # that one is a step of the others, and no question itself
