"""Turning down the inputs that say nothing of a density's shape, where there are many.

Given hundreds of them at full strength, a network learns their noise before it learns the spread.
"""

import numpy as np
from numpy.typing import NDArray

FEW = 10  # inputs, whose combined strength the irrelevant ones keep
MAX_VALUES = 4_000_000
CLEAR = 3.0  # standard errors


def gates(
    x: NDArray[np.float32], residuals: NDArray[np.float32], observed: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """[feature]: 1 where its level or size goes with that of some residuals [row, variable]."""
    width = x.shape[1]
    if width <= FEW:
        return np.ones(width, np.float32)
    rows = np.flatnonzero(observed)
    rows = rows[:: len(rows) * width // MAX_VALUES + 1]
    left, right = (_standardised(np.hstack([v[rows], np.abs(v[rows])])) for v in (x, residuals))
    scores = np.abs(left.T @ right).max(1).reshape(2, width).max(0) / np.sqrt(len(rows))
    return np.where(scores > CLEAR, 1, FEW / width).astype(np.float32)


def _standardised(values: NDArray[np.float32]) -> NDArray[np.float32]:
    return ((values - values.mean(0)) / (values.std(0) + 1e-6)).clip(-4, 4)
