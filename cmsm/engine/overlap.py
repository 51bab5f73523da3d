"""Where the data supports an answer, and where the model only extrapolates."""

import math
from collections.abc import Sequence
from itertools import compress
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from cmsm.core.arrays import Floats, Mask
from cmsm.core.columns import Treatment
from cmsm.core.notices import POOR_OVERLAP, Notice
from cmsm.fitted import FittedModel
from cmsm.hardware.threads import own_modes
from cmsm.networks.blocks import for_all_members
from cmsm.networks.density import Density

# A dose is plausible for a row where p(t | x) is at least this share of a density spread evenly
# over the usual doses. For a Gaussian treatment that is within about three standard deviations.
LEAST_DENSITY = 0.03

FAR_SHARE = 0.05  # of a population, before its average is in doubt
WELL_SUPPORTED = 0.9  # the share for which a shift that is suggested must be plausible

_ADVICE: WeakKeyDictionary[FittedModel, str] = WeakKeyDictionary()


def plausible(density: Density, rows: slice, doses: Tensor, treatment: Treatment) -> Tensor:
    """1 where a dose [dose, row or 1] is plausible for a row, else 0: [dose, row].

    The members' densities are averaged.
    """
    logits, means, scales = (part[:, 0, :, None, rows] for part in density)
    z = (doses - means) / scales
    heights = (logits.softmax(1) / scales * torch.exp(-0.5 * z.square_().clamp_(max=100))).sum(
        (0, 1)
    )
    return (heights >= least_density(treatment) * len(logits) * math.sqrt(2 * math.pi)).float()


def least_density(treatment: Treatment) -> float:
    return LEAST_DENSITY / treatment.usual_span


def far_notices(far: int, rows: int, *, averaged: bool) -> list[Notice]:
    if far <= (FAR_SHARE * rows if averaged else 0):
        return []
    message = (
        f"{far:,} of {rows:,} rows have covariates far from the training data, where the model "
        "extrapolates. Check their values and units."
    )
    return [Notice(code="covariates_far", message=message)]


def outside_range(treatment: Treatment, doses: Floats) -> Mask:
    slack = 1e-6 * treatment.scale
    return (doses < treatment.minimum - slack) | (doses > treatment.maximum + slack)


def dose_notices(model: FittedModel, doses: Sequence[float], overlap: Floats) -> list[Notice]:
    """`overlap` is [dose] for a population, or [row, dose]."""
    notices, treatment = [], model.card.columns.treatment
    low, high = treatment.minimum, treatment.maximum
    if outside := np.compress(outside_range(treatment, np.array(doses)), doses).tolist():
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
            f"There the answer rests more on the model than on data.{_advice(model)}"
        )
        notices.append(Notice(code="poor_overlap", message=message))
    return notices


def shift_notices(model: FittedModel, overlap: float, outside: float) -> list[Notice]:
    """From the shares of rows whose shifted dose is plausible, and beyond those of training."""
    notices, treatment = [], model.card.columns.treatment
    if outside > FAR_SHARE:
        message = (
            f"{treatment.name} ran from {treatment.minimum:.4g} to {treatment.maximum:.4g} in "
            f"training. The shift takes {outside:.0%} of the population beyond that."
        )
        notices.append(Notice(code="dose_outside_range", message=message))
    if overlap < POOR_OVERLAP:
        message = (
            f"Overlap is poor: the shifted dose is plausible for only {overlap:.0%} of the "
            f"population, so the answer rests more on the model than on data.{_advice(model)}"
        )
        notices.append(Notice(code="poor_overlap", message=message))
    return notices


def _advice(model: FittedModel) -> str:
    if model not in _ADVICE:
        found = _supported_shift(model)
        _ADVICE[model] = (
            f" The training data does support changing each row's own dose: try shift_bounds"
            f"({found[0]}={found[1]:g}), or cmsm shift --{found[0]} {found[1]:g}."
            if found
            else ""
        )
    return _ADVICE[model]


@own_modes()
@torch.inference_mode()
def _supported_shift(model: FittedModel) -> tuple[str, float] | None:
    """The largest of a few that nearly all the model's own rows could plausibly have had."""
    reference, treatment = model.reference, model.card.columns.treatment
    if reference.doses is None:
        return None
    index = np.flatnonzero(reference.needed)
    index = index[:: len(index) // 500 + 1]
    own = reference.doses[index]
    steps = [float(f"{share * own.std():.1g}") for share in (0.5, -0.5, 0.2, -0.2, 0.1, -0.1)]
    tried = {("factor", f): f * own for f in (0.7, 0.8, 0.9) if treatment.minimum >= 0}
    tried |= {("shift", step): own + step for step in steps}
    doses = np.array(list(tried.values()))

    x = for_all_members(model.propensity, reference.x[index])
    density = model.propensity.density(x, model.surface.place(x[0], 0).dose.unsqueeze(1))
    encoded = torch.from_numpy(treatment.encode(doses)).to(x.device)
    likely = plausible(density, slice(None), encoded, treatment).mean(1).cpu().numpy()
    supported = (likely >= WELL_SUPPORTED) & (outside_range(treatment, doses).mean(1) <= FAR_SHARE)
    return next(compress(tried, supported), None)


def _some(doses: Sequence[float]) -> str:
    shown = ", ".join(f"{dose:.4g}" for dose in doses[:4])
    return shown + (f" and {len(doses) - 4} more" if len(doses) > 4 else "")
