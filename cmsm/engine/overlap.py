"""Where the data supports an answer, and where the model only extrapolates."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.core.columns import Treatment
from cmsm.core.notices import POOR_OVERLAP, Notice
from cmsm.networks.density import Density

# A dose is plausible for a row where p(t | x) is at least this share of a density spread evenly
# over the usual doses. For a Gaussian treatment that is within about three standard deviations.
LEAST_DENSITY = 0.03

FAR_SHARE = 0.05  # of a population, before its average is in doubt


def plausible(density: Density, rows: slice, doses: Tensor, treatment: Treatment) -> Tensor:
    """1 where a dose [dose, row or 1] is plausible for a row, else 0: [dose, row].

    The members' densities are averaged.
    """
    logits, means, scales = (part[:, 0, :, None, rows] for part in density)
    z = (doses - means) / scales
    heights = (logits.softmax(1) / scales * torch.exp(-0.5 * z.square_().clamp_(max=100))).sum(
        (0, 1)
    )
    return (
        heights >= LEAST_DENSITY / treatment.usual_span * len(logits) * math.sqrt(2 * math.pi)
    ).float()


def far_notices(far: int, rows: int, *, averaged: bool) -> list[Notice]:
    if far <= (FAR_SHARE * rows if averaged else 0):
        return []
    message = (
        f"{far:,} of {rows:,} rows have covariates far from the training data, where the model "
        "extrapolates. Check their values and units."
    )
    return [Notice(code="covariates_far", message=message)]


def dose_notices(
    treatment: Treatment, doses: Sequence[float], overlap: NDArray[np.float64]
) -> list[Notice]:
    """`overlap` is [dose] for a population, or [row, dose]."""
    notices = []
    low, high = treatment.minimum, treatment.maximum
    slack = 1e-6 * treatment.scale
    if outside := [dose for dose in doses if not low - slack <= dose <= high + slack]:
        message = (
            f"{treatment.name} ran from {low:.4g} to {high:.4g} in training, so the answer at "
            f"{_some(outside)} is an extrapolation."
        )
        notices.append(Notice(code="dose_outside_range", message=message))
    poor = overlap < POOR_OVERLAP
    if poor.any():
        if overlap.ndim == 1:
            worst = f"{treatment.name} = {doses[int(overlap.argmin())]:.4g}"
            detail = f"{worst} is plausible for only {overlap.min():.0%} of the population"
        elif len(overlap) == 1:
            detail = "they are implausible for these covariates"
        else:
            detail = f"some are implausible for {poor.any(1).sum():,} of {len(poor):,} rows"
        count = np.atleast_2d(poor).any(0).sum()
        message = (
            f"Overlap is poor at {count} of {len(doses)} doses: {detail}. "
            "There the answer rests more on the model than on data."
        )
        notices.append(Notice(code="poor_overlap", message=message))
    return notices


def _some(doses: Sequence[float]) -> str:
    shown = ", ".join(f"{dose:.4g}" for dose in doses[:4])
    return shown + (f" and {len(doses) - 4} more" if len(doses) > 4 else "")
