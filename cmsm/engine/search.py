"""The least Λ at which something becomes true."""

import math
from collections.abc import Callable

from scipy.optimize import brentq

from cmsm.core.solver import MAX_LAMBDA

_LADDER = (1.1, 1.3, 1.7, 3.0, 10.0, 100.0, 1e4, MAX_LAMBDA)


def least_lambda(margin: Callable[[float], float]) -> float | None:
    """Where `margin`, which rises with Λ, reaches 0; None if it does not by the greatest Λ."""
    if margin(1.0) >= 0:
        return 1.0
    below = 1.0
    for above in _LADDER:
        if margin(above) >= 0:
            # Bounds are nearly linear in log Λ. The ends map back exactly, to reuse their values.
            ends = {math.log(below): below, math.log(above): above}
            root = brentq(lambda u, ends=ends: margin(ends.get(u, math.exp(u))), *ends, xtol=1e-5)
            return math.exp(root)
        below = above
    return None
