"""The least Λ at which something becomes true."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cmsm.core.arrays import Floats
from cmsm.core.solver import MAX_LAMBDA

# It starts with the default Λ values, so that a default question needs only the others.
LADDER = (1.0, 1.1, 1.2, 1.6, 2.2, 3.3, 5.5, 10.0, 22.0)
BEYOND = (55.0, 200.0, 1e3, 2e4, MAX_LAMBDA)
POINTS = len(LADDER)  # rungs through which a margin is interpolated
TOLERANCE = 1e-4  # of log Λ: how far leaving out one of those may move the root
SPLIT = 4  # a step that holds a root in doubt is cut into so many
FLIGHT = 12  # the most Λ values that a later sweep is given


def with_ladder(lambdas: list[float]) -> tuple[list[float], list[int], list[int]]:
    """Those for one sweep that serves a search too; where these are among them, and the ladder."""
    places = {lam: place for place, lam in enumerate(dict.fromkeys([*lambdas, *LADDER]))}
    return list(places), [places[lam] for lam in lambdas], [places[lam] for lam in LADDER]


@np.errstate(all="ignore")  # margins may be infinite, level or NaN
def least_lambdas(
    margins: Callable[[list[float]], Floats], first: Floats | None = None, rounds: ArrayLike = 3
) -> Floats:
    """Where margins [Λ, ...] that rise with Λ reach 0, or infinity. `first` are the ladder's.

    Most roots are interpolated from those alone. A margin that turns sharply gets up to `rounds`
    closer looks. No root depends on what the other margins need.
    """
    first = margins(list(LADDER)) if first is None else first
    values, rungs = first.reshape(len(LADDER), -1), np.log(LADDER)

    def at(places: Floats) -> Floats:
        lambdas = [float(f"{lam:.9g}") for lam in np.exp(places)]  # the same on every machine
        flights = [lambdas[start : start + FLIGHT] for start in range(0, len(lambdas), FLIGHT)]
        return np.concatenate(list(map(margins, flights))).reshape(len(places), -1)

    if (short := (values < 0).all(0)).any():
        rungs, values = np.log([*LADDER, *BEYOND]), np.concatenate([values, at(np.log(BEYOND))])
    reached, each = values >= 0, np.arange(values.shape[1])
    start = (reached.argmax(0) - POINTS // 2).clip(0, len(LADDER) + short * len(BEYOND) - POINTS)
    window = start + np.arange(POINTS)[:, None]
    roots = np.select([np.isnan(values[0]), reached[0]], [np.nan, 0], np.inf)
    allowed = np.broadcast_to(rounds, first.shape[1:]).ravel()

    which = np.flatnonzero(np.isinf(roots) & reached.any(0))
    places, known = rungs[window][:, which], values[window, each][:, which]
    for done in range(1 + allowed.max()):
        roots[which], doubts, ends, beside = _interpolated(places, known)
        if not (again := ~(doubts < TOLERANCE) & (done < allowed[which])).any():
            break
        which, places = which[again], np.linspace(ends[0, again], ends[1, again], SPLIT + 1)
        new, index = np.unique(places[1:-1].ravel(), return_inverse=True)
        inner = at(new)[index.reshape(SPLIT - 1, -1), which]
        known = np.vstack([beside[0, again], inner, beside[1, again]])
    return np.exp(roots).reshape(first.shape[1:])


def _interpolated(places: Floats, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """From [rung, margin]: the roots and their doubts; the rungs to each side, and their values."""
    sides = (values >= 0).argmax(0) + np.array([[-1], [0]])
    ends, beside = (np.take_along_axis(part, sides, 0) for part in (places, values))
    # Newton's form, from the nearest rungs out, on a scale where bounds are nearly straight.
    order = np.argsort(np.abs(np.arange(len(places))[:, None] - sides.mean(0)), 0, kind="stable")
    x, slopes = (np.take_along_axis(part, order, 0) for part in (np.log1p(places), values))
    for degree in range(1, len(x)):
        slopes[degree:] = np.diff(slopes[degree - 1 :], axis=0) / (x[degree:] - x[:-degree])

    def root(count: int) -> Floats:
        low, high = np.log1p(ends)
        for _ in range(26):
            middle, value = (low + high) / 2, slopes[count - 1]
            for index in reversed(range(count - 1)):
                value = value * (middle - x[index]) + slopes[index]
            low, high = np.where(value < 0, middle, low), np.where(value < 0, high, middle)
        return np.expm1(low)

    # Near an infinite bound, a line must do; and next to one, the cautious end.
    smooth, best = np.isfinite(slopes).all(0), root(len(x))
    doubts = np.where(smooth, np.abs(best - root(len(x) - 1)), np.inf)
    line = ends[0] + (ends[1] - ends[0]) * np.nan_to_num(beside[0] / (beside[0] - beside[1]))
    return np.where(smooth, best, line), doubts, ends, beside
