"""How one number is made of the outcomes at a few doses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.members import FIGURES, MemberBounds, Rule
from cmsm.core.notices import Notice
from cmsm.engine.overlap import dose_notices, shift_notices
from cmsm.engine.sweep import Sweep
from cmsm.engine.totals import Totals
from cmsm.fitted import FittedModel
from cmsm.questions.query import Query

Fields = dict[str, Any]


class Measured(NamedTuple):
    bounds: MemberBounds  # [., member, set]
    fields: Fields  # each [..., set]: `overlap`, and whatever else this measure tells

    def figures(self, rule: Rule) -> Fields:
        """An answer's arrays, but for its robustness values. Each ends with the sets."""
        figures = dict(zip(FIGURES, self.bounds.summarise(rule), strict=True))
        interval = self.bounds.unconfounded().summarise(rule)[3:, 0]
        return {
            **figures,
            "estimate": figures["estimate"][0],
            "estimate_ci": interval,
            **self.fields,
        }


class Measure(Protocol):
    """It holds no model, since it travels to Dask's workers with every part."""

    def count(self, model: FittedModel) -> int:
        """How many doses each row is asked at."""

    def sweep(self, model: FittedModel, lambdas: Sequence[float]) -> Sweep: ...

    def of(self, model: FittedModel, totals: Totals) -> Measured:
        """It is NaN for a set of rows that has no such number."""

    def support(self, model: FittedModel, fields: Fields) -> list[Notice]:
        """What there is to say of an answer's overlap."""

    def undefined(self, fields: Fields, whose: str) -> Notice:
        """Why an answer has NaN. `whose` names the rows."""


@dataclass(frozen=True)
class Weighted:
    """The sum of weight × outcome over the doses."""

    query: Query
    doses: Sequence[float]
    weights: Floats
    log: bool = False  # of the outcomes
    # A shift's. Each dose then adds this much of a row's own, and the first is the one observed.
    factors: Sequence[float] | None = None

    def count(self, model: FittedModel) -> int:
        return len(self.doses)

    def sweep(self, model: FittedModel, lambdas: Sequence[float]) -> Sweep:
        sweep = Sweep.of(model, self.query, self.doses, lambdas)
        return replace(sweep, factors=np.array(self.factors)[:, None]) if self.factors else sweep

    def of(self, model: FittedModel, totals: Totals) -> Measured:
        bounds, overlap, outside = totals.averages(model.card.columns.outcome(self.query.outcome))
        if self.factors:  # no confounding changes what was observed
            bounds.values[1:, :, 0] = bounds.values[0, :, 0]
        bounds = (bounds.log() if self.log else bounds).combined(self.weights)
        return Measured(bounds, {"overlap": overlap, "outside": outside})

    def support(self, model: FittedModel, fields: Fields) -> list[Notice]:
        if self.factors:
            return shift_notices(model, self.query, fields["overlap"][1], fields["outside"][1])
        return dose_notices(model, self.query, self.doses, fields["overlap"])

    def undefined(self, fields: Fields, whose: str) -> Notice:
        return not_positive(whose)


def not_positive(whose: str) -> Notice:
    message = (
        f'scale "log-log" takes a logarithm, but the average outcome is not positive for {whose}, '
        'at some dose or in some member. Use "log-dose".'
    )
    return Notice(code="not_positive", message=message)


def margins(figures: Floats, null: float) -> Floats:
    """By how much [lambda, (bounds, interval), ...] hold the null, from `summarise`'s figures."""
    return np.minimum(null - figures[1::2], figures[2::2] - null).swapaxes(0, 1)
