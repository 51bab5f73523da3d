"""What the APO and the CAPO share.

Their figures are `[lambda, dose, field, row]`. The fields are `FIELDS`, then ρ if it was asked for.
An APO has one row.
"""

from collections.abc import Sequence

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.members import FIGURES, MemberBounds
from cmsm.core.notices import Notice
from cmsm.core.solver import RHO_LAMBDA
from cmsm.engine.intervals import rule_for
from cmsm.engine.overlap import dose_notices
from cmsm.engine.strays import for_a_curve
from cmsm.estimands.estimand import Size
from cmsm.estimands.heading import heading
from cmsm.fitted import FittedModel
from cmsm.questions.answer import CacheUse
from cmsm.questions.curves import Bounds, CurveQuery
from cmsm.questions.query import Query

FIELDS = (*FIGURES, "overlap")


def doses_of(model: FittedModel, t: Sequence[float | str] | None) -> list[float]:
    treatment = model.card.columns.treatment
    if t is None:
        return treatment.default_doses
    return [treatment.dose(own, f"t[{index}]") for index, own in enumerate(t)]


def lambdas_of(query: CurveQuery) -> Sequence[float]:
    return [*query.lambdas, RHO_LAMBDA] if query.rho else query.lambdas


def curve_size(model: FittedModel, query: CurveQuery, rows: int) -> Size:
    doses, lambdas = len(doses_of(model, query.t)), len(query.lambdas)
    return Size(doses, lambdas, query.rho, values=rows * doses * (2 + lambdas * (4 + query.rho)))


def curve_sums(model: FittedModel, doses: int, lambdas: int) -> int:
    return model.card.members * doses * (1 + 2 * lambdas)


def summary(
    model: FittedModel, query: Query, bounds: MemberBounds, *, simultaneous: bool = False
) -> Floats:
    """[FIGURES, lambda, ...], with intervals that stay within the outcome's range."""
    figures = bounds.summarise(rule_for(model.card, query.alpha), simultaneous=simultaneous)
    return figures.clip(*model.card.columns.outcome(query.outcome).limits)


def rho(width: Floats, widest: Floats) -> Floats:
    return np.divide(width, widest, out=np.zeros_like(width), where=widest > 0).clip(0, 1)


def arranged(fields: Floats, query: CurveQuery) -> Floats:
    """The figures, from [FIELDS, each of `lambdas_of`, dose, row]."""
    if query.rho:
        width = fields[FIELDS.index("upper")] - fields[FIELDS.index("lower")]
        fields = np.concatenate([fields, rho(width, width[-1])[None]])[:, :-1]
    return fields.transpose(1, 2, 0, 3)


def as_bounds(
    model: FittedModel,
    query: CurveQuery,
    fields: Floats,
    notices: list[Notice],
    cache: CacheUse | None,
) -> Bounds:
    """From [field, lambda, any row, dose]."""
    arrays = dict(zip((*FIELDS, "rho"), fields, strict=False))
    arrays["estimate"], arrays["overlap"] = arrays["estimate"][0], arrays["overlap"][0]
    doses = doses_of(model, query.t)
    notices = for_a_curve(notices) + dose_notices(model, query, doses, arrays["overlap"])
    return Bounds(
        **heading(model, query, notices),
        **arrays,
        t=doses,
        lambdas=query.lambdas,
        cache=cache or {"hits": 0, "misses": len(doses) * len(query.lambdas)},
    )
