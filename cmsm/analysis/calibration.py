"""Two ways to choose Λ: by a tolerable ρ, or by what leaving out a known covariate does."""

from functools import cache

import numpy as np

from cmsm.analysis.overlap import dose_notices
from cmsm.analysis.search import least_lambda
from cmsm.errors import InputError
from cmsm.evaluation.answers import doses_of, heading, rho
from cmsm.evaluation.crowds import Crowd, averages
from cmsm.evaluation.reduce import Floats, summarise
from cmsm.queries import RHO_LAMBDA, CalibrationQuery
from cmsm.results import Calibration

SEARCH_SWEEPS = 12  # about how many one-Λ sweeps a calibration takes


def calibrate(crowd: Crowd, query: CalibrationQuery, control: Crowd | None) -> Calibration:
    if (query.rho is None) == (control is None):
        raise InputError("Calibration needs either rho or a control model, and not both.")
    if query.scale and control is None:
        raise InputError("scale applies to the comparison with a control model. Leave it out.")
    ensemble = crowd.ensemble
    doses = doses_of(ensemble, query.t)
    head = heading(ensemble, query, [])

    @cache
    def at(whom: int, lam: float) -> tuple[Floats, Floats]:
        values, overlap = averages(control if whom and control else crowd, query, doses, [lam])
        return summarise(values, query.alpha)[:, 0], overlap

    def mean_rho(lam: float) -> float:
        width, widest = (at(0, each)[0][2] - at(0, each)[0][1] for each in (lam, RHO_LAMBDA))
        return float(rho(width, widest).mean())

    def interval(whom: int, lam: float) -> Floats:
        figures = at(whom, lam)[0]
        return _min_max(figures[3:], figures[0]) if query.scale else figures[3:]

    def cover(lam: float) -> float:
        (low, high), (control_low, control_high) = interval(0, lam), interval(1, 1.0)
        return float(min((control_low - low).min(), (high - control_high).min()))

    if control is None:
        target = query.rho or 0.0
        found = least_lambda(lambda lam: mean_rho(lam) - target)
    else:
        query = _matched(query, crowd, control)
        found = least_lambda(cover)
    treatment = ensemble.card.columns.treatment
    head["warnings"] += crowd.notices() + dose_notices(treatment, doses, at(0, 1.0)[1])
    other = control.ensemble if control else None
    return Calibration(
        **head,
        t=doses,
        lambda_=found,
        rho=None if found is None else mean_rho(found),
        control=None
        if other is None
        else f"{other.name}@{other.version}"
        if other.name
        else "control",
        omitted=[n for n in other.card.columns.inputs if n not in ensemble.card.columns.inputs]
        if other
        else [],
        scale=query.scale,
    )


def _matched(query: CalibrationQuery, crowd: Crowd, control: Crowd) -> CalibrationQuery:
    """Name the outcome, so that both models must answer for the same one."""
    ours, theirs = crowd.ensemble.card.columns, control.ensemble.card.columns
    outcome = ours.outcomes[ours.outcome_index(query.outcome)].name
    if ours.treatment.name != theirs.treatment.name or outcome not in [
        o.name for o in theirs.outcomes
    ]:
        raise InputError(
            f'The control model must also relate "{ours.treatment.name}" to "{outcome}".'
        )
    return query.model_copy(update={"outcome": outcome})


def _min_max(values: Floats, curve: Floats) -> Floats:
    if np.ptp(curve) == 0:
        raise InputError("scale needs a curve that varies. Give at least two different doses.")
    return (values - curve.min()) / np.ptp(curve)
