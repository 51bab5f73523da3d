"""Piecewise-linear functions on the CPU. A test holds them equal to those in torch.

Numba keys its cache on the file that holds a kernel: after editing this one, touch `few.py`.
"""

import numpy as np
from numpy.typing import NDArray

from cmsm.bounds.simd import Floats, compiled, f32


@compiled
def bisect(knots: Floats, last: NDArray[np.int64], places: Floats) -> NDArray[np.int64]:
    """All rows halve their range in step, with no branch to mispredict as torch's search has."""
    out = np.zeros(places.shape, np.int64)
    for c in range(len(places)):
        own, row, below, count = knots[c], places[c], out[c], last[c, 0] + 1
        while count > 1:
            half = count // 2
            for r in range(len(row)):
                below[r] += half * (own[np.uint64(below[r] + half)] < row[r])
            count -= half
    return out


@compiled
def interpolate(
    knots: Floats,
    last: NDArray[np.int64],
    places: Floats,
    coordinate: NDArray[np.int64],
    start: NDArray[np.int64],
    values: Floats,
) -> Floats:
    """What `Functions` makes of its `places`: [function, row]."""
    below, shares = bisect(knots, last, places), np.empty_like(places)
    for c in range(len(places)):
        for r in range(places.shape[1]):
            at = np.uint64(below[c, r])
            left, right = knots[c, at], knots[c, at + np.uint64(1)]
            shares[c, r] = min(max((places[c, r] - left) / (right - left), f32(0)), f32(1))
    out = np.empty((len(coordinate), places.shape[1]), np.float32)
    for f, c in enumerate(coordinate):
        lows, highs, index, share = (
            values[start[f, 0] :],
            values[start[f, 0] + 1 :],
            below[c],
            shares[c],
        )
        for r in range(len(index)):
            at = np.uint64(index[r])
            out[f, r] = lows[at] + share[r] * (highs[at] - lows[at])
    return out


def warm_up() -> None:
    """Compile the kernel, or read it from Numba's cache."""
    two, zero = np.arange(2, dtype=np.float32)[None], np.zeros((1, 1), np.int64)
    interpolate(two, zero, two, zero[0], zero, two[0])
