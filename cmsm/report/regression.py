"""Plain least squares on a model's training data, to set beside its headline."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cmsm.core.columns import expand
from cmsm.questions.slope import Scale
from cmsm.training.prepare import TrainingSet


class Line(NamedTuple):
    slope: float
    low: float
    high: float


def least_squares(
    data: TrainingSet, outcome: int, scale: Scale, alpha: float, *, adjusted: bool
) -> Line | None:
    """With robust errors, by any groups. None where the covariates leave nothing of the dose.

    As in the local slope, an elasticity is the slope in ln t over the mean outcome.
    """
    rows, described = np.flatnonzero(data.observed), data.columns.outcomes[outcome]
    roots = np.sqrt(data.weights[rows], dtype=np.float64)[:, None]
    t = data.doses[rows] if scale == "linear" else np.log(data.doses[rows])
    if arms := data.columns.treatment.arms:
        t = (t == arms.treated.dose).astype(np.float64)
    y = described.center + described.scale * data.y[rows, outcome].astype(np.float64)
    y /= np.average(y, weights=data.weights[rows]) if scale == "log-log" else 1

    covariates = expand(data.rows.x[rows].astype(np.float64))[:, : None if adjusted else 0]
    others = np.column_stack([np.ones(len(rows)), covariates]) * roots
    pair = np.column_stack([t - t.mean(), y - y.mean()]) * roots
    fitted, _, rank, _ = np.linalg.lstsq(others, pair, rcond=1e-7)
    dose, rest = (pair - others @ fitted).T
    if dose @ dose < 1e-9 * np.square(pair[:, 0]).sum() or len(rows) <= rank + 1:
        return None
    slope = dose @ rest / (dose @ dose)
    scores = np.bincount(data.units(rows), dose * (rest - slope * dose))
    few = len(scores) / (len(scores) - 1) * (len(rows) - 1) / (len(rows) - rank - 1)
    margin = -stdtrit(len(scores) - 1, alpha / 2) * np.sqrt(few * scores @ scores) / (dose @ dose)
    return Line(slope, slope - margin, slope + margin)
