"""The paper's Algorithm 1: try every Monte Carlo draw as the threshold.

Sorting and a cumulative sum replace its comparison of each draw with every other.
"""

from torch import Tensor

from cmsm.bounds.points import Points


def reach(points: Points, gain: Tensor) -> Tensor:
    """How far the upper bound lies above the mean, where `gain` is Λ² - 1."""
    return points.kappas(gain).amax(1)
