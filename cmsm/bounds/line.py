"""The paper's line search: lower the threshold through the sorted draws until κ stops rising."""

from torch import Tensor

from cmsm.bounds.points import Points


def reach(points: Points, gain: Tensor) -> Tensor:
    """How far the upper bound lies above the mean, where `gain` is Λ² - 1."""
    kappas = points.kappas(gain)
    # Taking in a draw raises κ exactly when the draw lies above it. Comparing one κ with the next
    # would say the same, but for rounding.
    rising = points.offsets[:, :-1] > kappas[:, :-1]
    return kappas.gather(1, rising.cumprod(1).sum(1, keepdim=True)).squeeze(1)
