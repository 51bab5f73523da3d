"""The questions that the service answers. A line here gives one its route, cache and limits."""

from typing import Any

from cmsm.estimands import apo, calibration, capo, effect
from cmsm.estimands.estimand import Estimand

ESTIMANDS: list[Estimand[Any, Any]] = [
    capo.ESTIMAND,
    apo.ESTIMAND,
    effect.ESTIMAND,
    calibration.ESTIMAND,
]
