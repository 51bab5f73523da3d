"""Where the data supports an answer, and where the model only extrapolates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.data.schema import Rows, Schema, Treatment
from cmsm.networks.density import Density
from cmsm.notices import Notice
from cmsm.results import POOR_OVERLAP

# A dose is plausible for a row where p(t | x) is at least this share of a density spread evenly
# over the usual doses. For a Gaussian treatment that is within about three standard deviations.
LEAST_DENSITY = 0.03

RANGE_MARGIN = 0.2  # of a covariate's range
RADIUS_MARGIN = 1.3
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


@dataclass(frozen=True)
class Domain:
    """Where the training covariates lie: in a box, and in an ellipsoid that bars odd mixes."""

    numeric: NDArray[np.int64]  # the features that are not indicators
    box: NDArray[np.float32]  # [(low, center, high), numeric]
    whitening: NDArray[np.float32]  # [numeric, numeric]: onto the unit ball

    @classmethod
    def of(cls, rows: Rows, columns: Schema) -> "Domain":
        starts = columns.starts
        own = [start for start, c in zip(starts, columns.covariates, strict=False) if not c.levels]
        numeric = np.array([*own, *range(starts[-1], columns.width)], np.int64)
        low, high = rows.x.min(0)[numeric], rows.x.max(0)[numeric]
        margin = RANGE_MARGIN * (high - low) + 1e-5

        sample = rows.x[:: math.ceil(len(rows) / 100_000), numeric].astype(np.float64)
        center = sample.mean(0)
        sample -= center
        covariance = sample.T @ sample / len(sample) + 0.01 * np.eye(len(numeric))
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        radius = RADIUS_MARGIN * max(np.linalg.norm(sample @ whitening, axis=1).max(), 2.0)
        box = np.stack([low - margin, center, high + margin])
        return cls(numeric, box.astype(np.float32), (whitening / radius).astype(np.float32))

    def far(self, rows: Rows) -> NDArray[np.bool_]:
        low, center, high = self.box
        far = np.empty(len(rows), bool)
        for start in range(0, len(rows), 4096):
            x = rows.x[start : start + 4096, self.numeric]
            outside = ((x < low) | (x > high)).any(1)
            far[start : start + 4096] = outside | (
                np.square((x - center) @ self.whitening).sum(1) > 1
            )
        return far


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
