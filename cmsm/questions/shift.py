"""The change in the mean outcome, were every row's own dose moved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from pydantic import Field, model_validator

from cmsm.core.validation import Scalar
from cmsm.data.asked import Asked
from cmsm.present.changes import Figures, Quantity, change_in, movement
from cmsm.present.labels import amount
from cmsm.present.text import exact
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
        verb, _, size = self._step()
        return f"{verb} {self.treatment} by {size} everywhere {movement(self, figures)}"

    def _quantity(self) -> Quantity:
        _, verb, size = self._step()
        return change_in(self, f"as {self.treatment} {verb} by {size}")

    def _about(self) -> dict[str, Any]:
        return {"shift": self.shift} if self.factor is None else {"factor": self.factor}

    def _step(self) -> tuple[str, str, str]:
        """A factor has no direction of its own: one under 1 raises a negative dose."""
        if self.shift is None:
            return "Multiplying", "is multiplied", exact([self.factor or 0])[0]
        size = amount(self, self.treatment, *exact([abs(self.shift)]))
        return ("Raising", "rises", size) if self.shift >= 0 else ("Lowering", "falls", size)


SHIFT = Question(
    method="shift_bounds",
    command="shift",
    summary="Bounds on the effect of changing every row's own dose",
    query=ShiftQuery,
    answer=Shift,
    example=lambda typical: {"shift": float(f"{(typical.high - typical.low) / 10:.1g}")},
    doses=2,
)
