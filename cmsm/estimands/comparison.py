"""An outside curve against the simultaneous band, which widens with Λ until it holds it."""

from functools import cache

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.errors import InputError
from cmsm.core.notices import Notice
from cmsm.engine.population import InMemory, Population
from cmsm.engine.search import least_lambda
from cmsm.estimands import apo
from cmsm.estimands.curves import doses_of
from cmsm.estimands.estimand import Estimand, Size
from cmsm.fitted import FittedModel
from cmsm.questions.apo import ApoQuery
from cmsm.questions.comparison import COMPARISON, Comparison, ComparisonQuery
from cmsm.questions.curves import Bounds
from cmsm.questions.query import LambdaQuery

SEARCH_SWEEPS = 10  # about how many one-Λ sweeps the search takes
NOISY = 0.5  # of the band's width: beyond it, the other model's own error matters


def answer(
    population: Population, query: ComparisonQuery, other: Population | None = None
) -> Comparison:
    if (query.y is None) == (other is None):
        raise InputError("Give the curve as t and y, or else as another model, and not both.")
    model = population.model
    doses = query.t or _shared_doses(model, other.model if other else model)
    shared = {name: getattr(query, name) for name in LambdaQuery.model_fields}
    asked = ApoQuery(**shared, t=doses, simultaneous=True)
    ours = apo.answer(population, asked)

    @cache
    def band(lam: float) -> Bounds:
        return apo.answer(population, asked.model_copy(update={"lambdas": [lam]}))

    theirs = other and _curve_of(other, asked, ours.outcome)
    y, stretch = theirs.estimate if theirs else np.array(query.y), 1.0
    if query.scale:
        if not (0 < np.ptp(y) < np.inf and np.ptp(ours.estimate)):
            raise InputError("scale needs two curves that vary. Give at least two different doses.")
        stretch = np.ptp(ours.estimate) / np.ptp(y)
        y = ours.estimate.min() + stretch * (y - y.min())

    def margins(lam: float) -> Floats:
        return np.minimum(y - band(lam).ci_lower[0], band(lam).ci_upper[0] - y)

    fields = {name: value for name, value in vars(ours).items() if name != "cache"}
    if theirs:
        fields["warnings"] = ours.warnings + _about(theirs, band(1.0), stretch, query.scale)
    return Comparison(
        **fields,
        y=y,
        lambda_=least_lambda(lambda lam: float(margins(lam).min())),
        outside=ours.t[margins(1.0) < 0],
        scale=query.scale,
        other=theirs
        and (f"{theirs.model}@{theirs.version}" if theirs.model else "the other model"),
    )


def _shared_doses(model: FittedModel, other: FittedModel) -> list[float]:
    low, high = other.card.columns.treatment.usual
    doses = [dose for dose in doses_of(model, None) if low <= dose <= high]
    if len(doses) < 2:
        raise InputError(
            f"The other model's doses, {low:.4g} to {high:.4g}, hardly meet this one's. Check "
            "their units, or give t."
        )
    return doses


def _curve_of(other: Population, query: ApoQuery, outcome: str) -> Bounds:
    """Of its outcome with the same name, or else its only one."""
    several = len(other.model.card.columns.outcomes) > 1
    update = {"lambdas": [1.0], "outcome": outcome if several else None}
    return apo.answer(other, query.model_copy(update=update))


def _about(theirs: Bounds, band: Bounds, stretch: float, scale: bool) -> list[Notice]:
    notices = [
        Notice(code=notice["code"], message=f"The other model: {notice['message']}")
        for notice in theirs.warnings
        if notice not in band.warnings
    ]
    pairs = [(band.treatment, theirs.treatment), *[(band.outcome, theirs.outcome)] * (not scale)]
    for ours, other in pairs:
        if len({band.units.get(ours), theirs.units.get(other)} - {None}) > 1:
            message = (
                f'"{ours}" is in {band.units[ours]}, but the other model has it in '
                f"{theirs.units[other]}. Nothing was converted."
            )
            notices.append(Notice(code="units_differ", message=message))
    own, width = (np.mean(curve.ci_upper - curve.ci_lower) for curve in (theirs, band))
    if stretch * own > NOISY * width > 0:
        message = (
            f"The other model's curve is taken as exact, but its own band is "
            f"{stretch * own / width:.0%} as wide as this one's, so it may leave by chance."
        )
        notices.append(Notice(code="curve_uncertain", message=message))
    return notices


def _size(population: InMemory, query: ComparisonQuery) -> Size:
    doses = len(doses_of(population.model, query.t))
    return Size(doses, len(query.lambdas), searches=SEARCH_SWEEPS)


ESTIMAND = Estimand(COMPARISON, answer, _size)
