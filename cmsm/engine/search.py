"""The least Λ at which something becomes true."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from cmsm.core.arrays import Floats, Index
from cmsm.core.solver import MAX_LAMBDA

_LADDER = (1.1, 1.3, 1.7, 3.0, 10.0, 100.0, 1e4, MAX_LAMBDA)
# Of log Λ. The second flight is climbed only if some search needs it.
_FLIGHTS = (
    np.array([0, 0.04, 0.1, 0.18, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.1]),
    np.array([2.8, 3.7, 5, 7, 10, math.log(MAX_LAMBDA)]),
)
RUNGS = sum(map(len, _FLIGHTS))
_NEAR = 0.004  # of log Λ: more than the error of interpolating between the rungs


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


@np.errstate(all="ignore")  # margins may be infinite, level or NaN
def least_lambdas(margins: Callable[[list[float]], Floats]) -> Floats:
    """`least_lambda` of many margins [Λ, ...] at once, by interpolation: to about 0.1%.

    It is infinite where no Λ is enough.
    """
    rungs, values = _FLIGHTS[0], margins(np.exp(_FLIGHTS[0]).tolist())
    if (values[-2] < 0).any():
        rungs = np.concatenate(_FLIGHTS)
        values = np.concatenate([values, margins(np.exp(_FLIGHTS[1]).tolist())])
    reached = values >= 0
    above = reached.argmax(0).clip(min=1)

    def through(first: Index, count: int) -> Any:
        """The root of the polynomial that gives log Λ from the margin, through so many rungs."""
        index = first + np.arange(count).reshape(-1, *[1] * first.ndim)
        known = np.take_along_axis(values, index, 0)
        others = [np.delete(known, i, 0) for i in range(count)]
        return sum(rungs[index[i]] * (o / (o - known[i])).prod(0) for i, o in enumerate(others))

    low, high = rungs[above - 1], rungs[above]
    root = low  # the cautious end, where the bound becomes infinite before the next rung
    for guess in (through(above - 1, 2), through((above - 2).clip(0, len(rungs) - 4), 4)):
        root = np.where((low <= guess) & (guess <= high), guess, root)
    found = np.where(reached[0], 1.0, np.where(reached.any(0), np.exp(root), np.inf))
    return np.where(np.isnan(values[0]), np.nan, found)


def polished(guesses: Floats, margins: Callable[[list[float]], Floats]) -> list[float | None]:
    """`least_lambda` of a few margins [Λ, margin], from what `least_lambdas` made of them.

    One more look, to each side of every guess, is nearly always enough.
    """
    sides = (np.log(guesses)[:, None] + [-_NEAR, _NEAR]).clip(0, math.log(MAX_LAMBDA))
    found = margins(np.exp(sides).ravel().tolist()).reshape(len(guesses), 2, -1)

    def root(index: int) -> float | None:
        below, above = found[index, :, index]
        if np.isinf(guesses[index]):
            return None
        if below >= 0 and sides[index, 0] == 0:
            return 1.0
        if below < 0 <= above < np.inf:
            return math.exp(np.interp(0, [below, above], sides[index]))
        return least_lambda(cache(lambda lam: min(margins([lam])[0, index], 1e100)))

    return [root(index) for index in range(len(guesses))]
