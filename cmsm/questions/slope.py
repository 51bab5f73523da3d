"""The least-squares slope of the curve over some doses; on a log-log scale, the susceptibility."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cmsm.core.validation import Numbers
from cmsm.data.table import distinct_labels
from cmsm.present.changes import Figures, Quantity, movement, value
from cmsm.present.labels import amount
from cmsm.questions.answer import Array
from cmsm.questions.changes import Change, MapQuery
from cmsm.questions.question import Question
from cmsm.questions.request import MapRequest

Scale = Literal["linear", "log-dose", "log-log"]


class SlopeQuery(MapQuery):
    t: Numbers | None = Field(None, description="Default: ten even quantiles, from 5% to 95%.")
    scale: Scale = Field("linear", description="log-log gives the elasticity, d ln y / d ln t.")

    @model_validator(mode="after")
    def _doses_differ(self) -> Self:
        if self.t is not None and len(set(self.t)) < 2:
            raise ValueError("t: A slope needs at least two different doses")
        return self


class Slope(Change):
    """Bounds on the least-squares slope of the APO, with the fields of every `Change`.

    Attributes:
        t: The doses over which it is taken.
        scale: "linear", "log-dose" or "log-log".
    """

    t: Array
    groups: "dict[str, Slope] | None" = None
    scale: Scale

    def _finding(self, figures: Figures) -> str:
        low, high = self._ends()
        start = f"From {self.treatment} = {low} to {amount(self, self.treatment, high)},"
        if self.scale == "log-log":
            return f"{start} the susceptibility {self._derivative()} is {value(self, figures)}"
        step = self.treatment if self.scale == "linear" else f"ln {self.treatment}"
        return f"{start} each unit of {step} {movement(self, figures)}"

    def _quantity(self) -> Quantity:
        units, per = (self.units.get(name) for name in (self.outcome, self.treatment))
        if self.scale == "log-log":
            units = "1"
        elif self.scale == "linear" and per != "1":
            divisor = per if per and per.isalpha() else f"({per})"
            units = f"{units}/{divisor}" if units and per else None
        low, high = self._ends()
        noun = "susceptibility" if self.scale == "log-log" else "slope"
        return Quantity(
            noun, self._derivative(), f"over {self.treatment} from {low} to {high}", units
        )

    def _about(self) -> dict[str, Any]:
        return {"scale": self.scale, "t_min": self.t.min(), "t_max": self.t.max()}

    def _ends(self) -> list[str]:
        return distinct_labels([float(self.t.min()), float(self.t.max())], 3)

    def _derivative(self) -> str:
        above, below = "ln " * (self.scale == "log-log"), "ln " * (self.scale != "linear")
        return f"d {above}{self.outcome} / d {below}{self.treatment}"


SLOPE = Question(
    method="slope_bounds",
    command="slope",
    summary="Bounds on the curve's slope, or its susceptibility",
    query=SlopeQuery,
    answer=Slope,
    example=lambda typical: {"t": [typical.low, typical.high], "scale": "linear"},
    rows=MapRequest,
)
