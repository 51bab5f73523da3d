"""Two ways to choose Λ: by a tolerable ρ, or by what leaving out a known covariate does."""

from functools import cache

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.errors import InputError
from cmsm.core.solver import RHO_LAMBDA
from cmsm.engine.overlap import dose_notices
from cmsm.engine.population import Population
from cmsm.engine.search import least_lambda
from cmsm.estimands.curves import curve_sums, doses_of, rho, summary
from cmsm.estimands.estimand import Estimand, Size
from cmsm.estimands.heading import heading
from cmsm.questions.calibration import CALIBRATION, Calibration, CalibrationQuery

SEARCH_SWEEPS = 12  # about how many one-Λ sweeps a calibration takes


def answer(
    population: Population, query: CalibrationQuery, control: Population | None = None
) -> Calibration:
    if (query.rho is None) == (control is None):
        raise InputError("Calibration needs either rho or a control model, and not both.")
    if query.scale and control is None:
        raise InputError("scale applies to the comparison with a control model. Leave it out.")
    if control is not None:
        query = _matched(query, population, control)
    model = population.model
    doses = doses_of(model, query.t)
    ours = _Curves(population, query, doses)
    if control is None:
        found = least_lambda(lambda lam: ours.mean_rho(lam) - (query.rho or 0))
        name, omitted = None, []
    else:
        low, high = _Curves(control, query, doses).interval(1.0)
        found = least_lambda(lambda lam: ours.margin_around(low, high, lam))
        other = control.model
        name = f"{other.name}@{other.version}" if other.name else "control"
        omitted = [n for n in other.card.columns.inputs if n not in model.card.columns.inputs]

    overlap = ours.at(1.0)[1]
    notices = population.notices() + dose_notices(model, query, doses, overlap)
    return Calibration(
        **heading(model, query, notices),
        t=doses,
        lambda_=found,
        rho=None if found is None else ours.mean_rho(found),
        control=name,
        omitted=omitted,
        scale=query.scale,
    )


class _Curves:
    """One model's APO, solved once for each Λ that a search tries."""

    def __init__(self, population: Population, query: CalibrationQuery, doses: list[float]) -> None:
        @cache
        def at(lam: float) -> tuple[Floats, Floats]:
            bounds, overlap, _ = population.averages(query, doses, [lam])
            return summary(population.model, query, bounds)[:, 0], overlap

        self.at, self.scale = at, query.scale

    def width(self, lam: float) -> Floats:
        _, lower, upper, _, _ = self.at(lam)[0]
        return upper - lower

    def mean_rho(self, lam: float) -> float:
        return float(rho(self.width(lam), self.width(RHO_LAMBDA)).mean())

    def interval(self, lam: float) -> Floats:  # [(low, high), dose]
        figures = self.at(lam)[0]
        return _min_max(figures[3:], figures[0]) if self.scale else figures[3:]

    def margin_around(self, low: Floats, high: Floats, lam: float) -> float:
        """By how much the interval clears another at the tightest dose; negative if it does not."""
        own_low, own_high = self.interval(lam)
        return float(min((low - own_low).min(), (own_high - high).min()))


def _matched(
    query: CalibrationQuery, population: Population, control: Population
) -> CalibrationQuery:
    """Name the outcome, so that both models must answer for the same one."""
    ours, theirs = population.model.card.columns, control.model.card.columns
    outcome = ours.outcome(query.outcome).name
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


def _size(population: Population, query: CalibrationQuery) -> Size:
    doses = len(doses_of(population.model, query.t))
    return Size(doses, 1, searches=SEARCH_SWEEPS - 1, sums=curve_sums(population.model, doses, 1))


ESTIMAND = Estimand(CALIBRATION, answer, _size)
