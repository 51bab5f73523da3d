"""Fisher scoring: a mean behind a link, as a few rounds of weighted least squares."""

from collections.abc import Callable

import torch
from torch import Tensor

from cmsm.networks.link import Link

MAX_STEPS = 8
SETTLED = 0.05  # the root mean square of a step, on the link's scale
LONGEST_STEP = 3.0
OVERDISPERSIONS = torch.tensor([0, 0.1, 0.3, 1, 3, 10], dtype=torch.float64, device="cpu")


def scored(
    link: Link,
    target: Tensor,
    weights: Tensor,
    sums: Tensor,
    fit: Callable[[Tensor, Tensor], Tensor],
) -> Tensor:
    """From these `sums` [row] to those of the fit. `fit` takes a working target and its weights.

    The weights keep their total, so the noise is that of a typical row on the link's scale.
    """
    for _ in range(MAX_STEPS):
        means = link.mean(sums)
        slopes, residuals = link.slope(means), target - means
        precisions = weights * slopes.square() / _variances(link, slopes, residuals, weights)
        precisions *= weights.sum() / precisions.sum()
        step = fit(link.sums(means) + residuals / slopes, precisions) - sums
        sums = sums + step.clamp(-LONGEST_STEP, LONGEST_STEP)
        if precisions @ step.square() < SETTLED**2 * weights.sum():
            break
    return sums


def _variances(link: Link, slopes: Tensor, residuals: Tensor, weights: Tensor) -> Tensor:
    """Up to a factor. Behind a log they are m + k m², with the k that is likeliest for a normal."""
    if link.logit:
        return slopes
    tried = slopes * (1 + OVERDISPERSIONS[:, None] * slopes / -link.low)
    shares = weights / weights.sum()
    return tried[(((residuals.square() / tried) @ shares).log() + tried.log() @ shares).argmin()]
