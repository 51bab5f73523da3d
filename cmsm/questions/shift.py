"""The change in the mean outcome, were every row's own dose moved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from pydantic import Field, model_validator

from cmsm.core.validation import Scalar
from cmsm.data.asked import Asked
from cmsm.present.changes import Figures, Quantity, change_in, movement
from cmsm.present.labels import amount
from cmsm.questions.changes import Change, ChangeQuery
from cmsm.questions.question import Question


class ShiftQuery(ChangeQuery):
    shift: Scalar | None = Field(None, description="What to add to every row's own dose.")
    factor: Scalar | None = Field(None, description="Or what to multiply it by.")

    @model_validator(mode="after")
    def _one_change(self) -> Self:
        if (self.shift is None) == (self.factor is None):
            raise ValueError("give either shift or factor, and not both")
        if self.factor is not None and self.factor < 0:
            raise ValueError("factor: It cannot be negative; for 30% less, give 0.7")
        return self

    def asked(self, weights: Any = None, mean_over: str | Sequence[str] | None = None) -> Asked:
        return replace(super().asked(weights), doses=True)


class Shift(Change):
    """Bounds on the change in the mean outcome, with the fields of every `Change`.

    Its `overlap` is at the rows' own doses, and then at the shifted ones.

    Attributes:
        shift: What was added to every row's dose.
        factor: Or what it was multiplied by.
    """

    shift: float | None
    factor: float | None
    groups: "dict[str, Shift] | None" = None

    def _finding(self, figures: Figures) -> str:
        rises, size = self._step()
        verb = "Raising" if rises else "Lowering"
        return f"{verb} {self.treatment} by {size} everywhere {movement(self, figures)}"

    def _quantity(self) -> Quantity:
        rises, size = self._step()
        return change_in(self, f"as {self.treatment} {'rises' if rises else 'falls'} by {size}")

    def _about(self) -> dict[str, Any]:
        return {"shift": self.shift} if self.factor is None else {"factor": self.factor}

    def _step(self) -> tuple[bool, str]:
        if self.factor is not None:
            return self.factor >= 1, f"{100 * abs(self.factor - 1):g}%"
        shift = self.shift or 0
        return shift >= 0, amount(self, self.treatment, f"{abs(shift):g}")


SHIFT = Question(
    method="shift_bounds",
    command="shift",
    summary="Bounds on the effect of changing every row's own dose",
    query=ShiftQuery,
    answer=Shift,
    example=lambda typical: {"shift": float(f"{(typical.high - typical.low) / 10:.1g}")},
)
