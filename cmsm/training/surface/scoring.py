"""Fisher scoring: a mean behind a link, as a few rounds of weighted least squares."""

from collections.abc import Callable

import torch
from torch import Tensor

from cmsm.networks.link import Link
from cmsm.training.surface.errors import Errors

MAX_STEPS = 8
SETTLED = 0.05  # the root mean square of a step, on the link's scale
START = 0.8  # of the way from the overall mean to each value, which may be at a limit
LONGEST_STEP = 3.0
OVERDISPERSIONS = torch.tensor([0, 0.1, 0.3, 1, 3, 10], dtype=torch.float64, device="cpu")


def first_sums(link: Link, target: Tensor, errors: Errors) -> Tensor:
    """Where scoring starts: from the overall mean, or from about each level's own."""
    if errors.absorber is None:
        return torch.zeros_like(target, dtype=torch.float64)
    own = link.sums(link.mean(link.sums(START * target.double().clamp(link.low, link.high))))
    return own - errors.within(own[None])[0]


def scored(
    link: Link,
    target: Tensor,
    weights: Tensor,
    sums: Tensor,
    fit: Callable[[Tensor, Tensor, float], Tensor],
) -> Tensor:
    """From these `sums` [row] to those of the fit. `fit` takes a working target, its weights,
    and a factor on the noise that it would estimate.

    The weights keep their total, so the noise is that of a typical row on the link's scale. The
    factor counts each row's error by its precision. Otherwise a few rare events would set the
    noise, and fitting them would lower it, until every term seemed real.
    """
    for _ in range(MAX_STEPS):
        means = link.mean(sums)
        slopes, residuals = link.slope(means), target - means
        own = slopes.square() / _variances(link, slopes, residuals, weights)
        own *= weights.sum() / (weights @ own)
        precisions, errors = weights * own, residuals / slopes
        squares = precisions * errors.square()
        step = (
            fit(link.sums(means) + errors, precisions, float(squares @ own / squares.sum())) - sums
        )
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
