"""The effect of moving everyone from one dose to another."""

from typing import TYPE_CHECKING, Self

from pydantic import Field, computed_field, model_validator

from cmsm.core.validation import Scalar
from cmsm.present import changes
from cmsm.present.changes import Figures
from cmsm.present.labels import amount, opening, titled
from cmsm.present.text import Printout
from cmsm.questions.answer import Answer, Array, plotting
from cmsm.questions.query import LambdaQuery
from cmsm.questions.question import Question

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class EffectQuery(LambdaQuery):
    t0: Scalar = Field(description="The dose to move from.")
    t1: Scalar = Field(description="The dose to move to.")
    null_effect: Scalar = Field(0.0, description="The effect that robustness is measured against.")

    @model_validator(mode="after")
    def _doses_differ(self) -> Self:
        if self.t0 == self.t1:
            raise ValueError("t0 and t1 are equal, so the effect is 0; give two different doses")
        return self


class Effect(Answer):
    """Bounds on the average of y(t1) - y(t0). Arrays are `[lambda]`."""

    t0: float
    t1: float
    null_effect: float
    lambdas: Array
    estimate: float
    estimate_ci: tuple[float, float] = Field(description="The interval at Λ = 1.")
    lower: Array
    upper: Array
    ci_lower: Array
    ci_upper: Array
    robustness: float | None = Field(description="The least Λ whose bounds reach null_effect.")
    robustness_ci: float | None = Field(description="The least Λ whose interval reaches it.")
    overlap: Array = Field(description="At t0 and at t1.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sentence(self) -> str:
        """The finding in words."""
        figures = self._as(Figures)
        return (
            f"{opening(self)}{'Raising' if self.t1 > self.t0 else 'Lowering'} {self.treatment} "
            f"from {self.t0:g} to {amount(self, self.treatment, f'{self.t1:g}')} "
            f"{changes.movement(self, figures)}. {changes.threat(figures)}"
        )

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame with one line for each Λ.

        Examples:
            >>> len(ensemble.effect_bounds(0.25, 0.75, lambdas=[1, 1.6]).to_frame())
            2
        """
        from cmsm.present.frames import frame

        names = "t0", "t1", "estimate", "lower", "upper", "ci_lower", "ci_upper"
        columns = {name: getattr(self, name) for name in (*names, "robustness", "robustness_ci")}
        return frame(self, {"lambda": self.lambdas, **columns})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the bounds against Λ, with the robustness values marked.

        Args:
            ax: Where to draw. By default, on a new figure.

        Examples:
            >>> ensemble.effect_bounds(0.25, 0.75).plot().figure.savefig("effect.png")
        """
        with plotting():
            from cmsm.present.plots.changes import plot_change
        quantity = f"Change in {titled(self, self.outcome)}\n"
        quantity += f"as {self.treatment} goes from {self.t0:g} to {self.t1:g}"
        return plot_change(self, self._as(Figures), quantity, ax)

    def _printout(self) -> Printout:
        return Printout(self.sentence, changes.table(self, self._as(Figures)))


EFFECT = Question(
    method="effect_bounds",
    command="effect",
    summary="Bounds on the effect of changing the dose",
    query=EffectQuery,
    answer=Effect,
    example=lambda typical: {"t0": typical.low, "t1": typical.high},
)
