"""Between which two knots a place lies.

Numba keys its cache on the file that holds a kernel: after editing this one, touch `few.py`.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.bounds.simd import Floats, compiled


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


def knot_below(knots: Tensor, last: Tensor, places: Tensor) -> Tensor:
    """Its index, from 0 to `last`: [coordinate, knot], [coordinate, 1], [coordinate, row]."""
    if places.is_cpu:
        return torch.from_numpy(bisect(knots.numpy(), last.numpy(), places.numpy()))
    return by_torch(knots, last, places)


def by_torch(knots: Tensor, last: Tensor, places: Tensor) -> Tensor:
    return (torch.searchsorted(knots, places) - 1).clamp_(min=0).minimum(last)


def warm_up() -> None:
    """Compile the kernel, or read it from Numba's cache."""
    one = np.ones((1, 1), np.float32)
    bisect(one, np.zeros((1, 1), np.int64), one)
