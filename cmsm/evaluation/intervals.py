"""From members' bounds to an estimate and an interval."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from cmsm.card import ModelCard

Floats = NDArray[np.float64]


def summarise(values: NDArray[np.floating], alpha: float, card: ModelCard) -> Floats:
    """[(mean, each lower, each upper), member, ...] -> [FIELDS but overlap, lambda, ...]."""
    count, members = len(values) // 2, values.shape[1]
    lower, upper = slice(1, 1 + count), slice(1 + count, None)
    figures = np.empty((5, count, *values.shape[2:]))
    means = values.mean(1, dtype=np.float64)
    figures[0], figures[1], figures[2] = means[0], means[lower], means[upper]
    if card.format == 1:
        k = max(1, math.floor((members + 1) * alpha / 2 + 1e-9))
        ordered = np.sort(values, 1)
        figures[3], figures[4] = ordered[lower, k - 1], ordered[upper, -k]
        return figures
    deviations = values - means.astype(values.dtype)[:, None]
    margins = np.sqrt(np.einsum("ij...,ij...->i...", deviations, deviations), dtype=np.float64)
    margins *= _factor(members, card.report.groups, alpha)
    # No confounding is among the cases that every Λ allows, so each interval holds that one.
    figures[3] = np.minimum(means[lower] - margins[lower], means[0] - margins[0])
    figures[4] = np.maximum(means[upper] + margins[upper], means[0] + margins[0])
    return figures


@lru_cache(256)
def _factor(members: int, groups: int | None, alpha: float) -> float:
    """Student's t, allowing for few members and few groups, over the root of members less one."""
    if members == 1:
        return 0.0
    freedom = 1 / (1 / (members - 1) + (1 / (groups - 1) if groups else 0))
    return min(-float(stdtrit(freedom, alpha / 2)), 1e12) / math.sqrt(members - 1)
