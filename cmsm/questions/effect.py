"""The effect of moving everyone from one dose to another."""

from typing import Any, Self

from pydantic import Field, model_validator

from cmsm.core.validation import Scalar
from cmsm.present.changes import Figures, Quantity, change_in, movement
from cmsm.present.labels import amount
from cmsm.present.text import exact
from cmsm.questions.changes import Change, MapQuery
from cmsm.questions.question import Question
from cmsm.questions.request import MapRequest


class EffectQuery(MapQuery):
    t0: Scalar = Field(description="The dose to move from.")
    t1: Scalar = Field(description="The dose to move to.")

    @model_validator(mode="after")
    def _doses_differ(self) -> Self:
        if self.t0 == self.t1:
            raise ValueError("t0 and t1 are equal, so the effect is 0; give two different doses")
        return self


class Effect(Change):
    """Bounds on the average of y(t1) - y(t0), with the fields of every `Change`.

    Attributes:
        t0: The dose moved from.
        t1: The dose moved to.
    """

    t0: float
    t1: float
    groups: "dict[str, Effect] | None" = None

    def _finding(self, figures: Figures) -> str:
        start, end = exact([self.t0, self.t1])
        return (
            f"{'Raising' if self.t1 > self.t0 else 'Lowering'} {self.treatment} from {start} to "
            f"{amount(self, self.treatment, end)} {movement(self, figures)}"
        )

    def _quantity(self) -> Quantity:
        start, end = exact([self.t0, self.t1])
        return change_in(self, f"as {self.treatment} goes from {start} to {end}")

    def _about(self) -> dict[str, Any]:
        return {"t0": self.t0, "t1": self.t1}


EFFECT = Question(
    method="effect_bounds",
    command="effect",
    summary="Bounds on the effect of changing the dose",
    query=EffectQuery,
    answer=Effect,
    example=lambda typical: {"t0": typical.low, "t1": typical.high},
    rows=MapRequest,
)
