"""Measured covariates as yardsticks for Λ. It takes the training data, and so has no route."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, computed_field, model_validator

from cmsm.core.errors import listing
from cmsm.present.labels import opening
from cmsm.present.text import Printout, percent, strength
from cmsm.questions.answer import Answer, Array, plotting, restore_infinities
from cmsm.questions.changes import Change
from cmsm.questions.effect import Effect
from cmsm.questions.slope import Slope

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Yardsticks(Answer):
    """For each covariate or set, the Λ that a hidden confounder as strong would need.

    Attributes:
        sets: The covariates that each name stands for. The arrays are in this order.
        lambda_: The least Λ at which the bounds allow for such a confounder. It is infinite where
            none can exist, or no Λ is enough. In JSON it is `lambda`.
        partial_r2_dose: The share that it explains of what the other covariates leave of the dose.
        partial_r2_outcome: The same of the outcome, given the dose too.
        density_ratio: The 95th percentile of the factor by which it changes p(t | x), either way;
            or with two arms, the odds of treatment.
        noise_floor: The Λ that chance can give to a useless column.
        slope: The local slope, over a range of Λ. With two arms it is None.
        effect: With two arms, the effect, likewise.
    """

    sets: dict[str, list[str]]
    lambda_: Array = Field(alias="lambda")
    partial_r2_dose: Array
    partial_r2_outcome: Array
    density_ratio: Array
    noise_floor: float
    slope: Slope | None
    effect: Effect | None = None

    @model_validator(mode="after")
    def _unbounded(self) -> Self:
        restore_infinities(self.density_ratio, upper=self.lambda_)
        return self

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sentence(self) -> str:
        """The finding in words."""
        ranked, needed = self._ranked(), self._headline().robustness_ci or np.inf
        (name, lam), start = next(iter(ranked.items())), f"{opening(self)}The {self._noun()}"
        if not self._headline()._figures().clear:
            return (
                f"{start} is not clear of 0, even with no hidden confounding. The strongest "
                f'covariate is "{name}", {_placed(lam)}.'
            )
        start += f" stays clear of 0 up to {strength(needed) if needed < np.inf else 'Λ = 1e6'}."
        if enough := [name for name, lam in ranked.items() if lam >= needed]:
            anyone = "any of " * (len(enough) > 1)
            return f"{start} That is within the strength of {anyone}{listing(enough)}."
        return f'{start} No covariate is that strong: "{name}" comes nearest, {_placed(lam)}.'

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame that is indexed by name.

        Examples:
            >>> ensemble.calibrate_covariates(data).to_frame().index.tolist()
            ['x']
        """
        from cmsm.present.frames import frame

        return frame(self, {"name": np.array(list(self.sets), object)} | self._columns()).set_index(
            "name"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the slope's or the effect's bounds against Λ, with the covariates marked there.

        Args:
            ax: Where to draw. By default, on a new figure.

        Examples:
            >>> ensemble.calibrate_covariates(data).plot().figure.savefig("yardsticks.png")
        """
        with plotting():
            from cmsm.present.plots.changes import plot_change
            from cmsm.present.plots.yardsticks import mark_yardsticks
        headline = self._headline()
        ax = plot_change(self, headline._figures(), headline._quantity().title, ax)
        mark_yardsticks(ax, self._ranked(), self.noise_floor, headline.lambdas.max())
        return ax

    def _headline(self) -> Change:
        headline = self.slope or self.effect
        assert headline
        return headline

    def _noun(self) -> str:
        if self.effect is None:
            return "local slope"
        return f"effect on the {self.effect.among}" if self.effect.among else "effect"

    def _columns(self) -> dict[str, Any]:
        names = "lambda_", "partial_r2_dose", "partial_r2_outcome", "density_ratio"
        return {name.rstrip("_"): getattr(self, name) for name in names}

    def _ranked(self) -> dict[str, float]:
        """The strongest first."""
        pairs = zip(self.sets, self.lambda_.tolist(), strict=True)
        return dict(sorted(pairs, key=lambda pair: -round(pair[1], 3)))

    def _printout(self) -> Printout:
        rows = dict(zip(self.sets, zip(*self._columns().values(), strict=True), strict=True))
        cause, kind = ("arm", "odds") if self.arms else ("dose", "density")
        lines = [["covariate", "as strong", f"R² with {cause}", "with outcome", f"{kind} ratio"]]
        for name in self._ranked():
            lam, dose, outcome, ratio = rows[name]
            lines.append([name, _shown(lam), percent(dose), percent(outcome), f"{ratio:.2f}"])
        notes = [f"A column of noise gets up to {strength(self.noise_floor)}."]
        if np.isinf(self.lambda_).any():
            notes.append("Off the scale: it is stronger than anything that could still be hidden.")
        return Printout(self.sentence, lines, notes)


def _placed(lam: float) -> str:
    return f"at {strength(lam)}" if lam < np.inf else "which is off the scale"


def _shown(lam: float) -> str:
    return strength(lam) if lam < np.inf else "off the scale"
