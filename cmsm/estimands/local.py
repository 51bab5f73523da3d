"""The local slope: β = E[w m(T, X)] / E[w²], where w = T - E[T | X].

The expectation is over the doses that each row might get, so nothing is extrapolated. At Λ = 1 it
is what partialling out estimates. Its upper bound takes the upper bound on m where w > 0, and the
lower elsewhere.
"""

from collections.abc import Sequence

import numpy as np

from cmsm.core.errors import InputError
from cmsm.core.members import MemberBounds
from cmsm.core.notices import Notice
from cmsm.engine.dosing import heaps, variance_errors
from cmsm.engine.quadrature import Quadrature
from cmsm.engine.sweep import Sweep
from cmsm.engine.totals import Totals
from cmsm.estimands.measure import Fields, Measured, not_positive
from cmsm.fitted import FittedModel
from cmsm.questions.slope import SlopeQuery


class Local:
    def __init__(self, model: FittedModel, query: SlopeQuery) -> None:
        self.model, self.query, self.treatment = model, query, model.card.columns.treatment
        if query.scale != "linear" and self.treatment.minimum <= 0:
            raise InputError(
                f'scale "{query.scale}" takes the logarithm of the dose, but {self.treatment.name} '
                f'is as low as {self.treatment.minimum:.4g}, which is not positive. Use "linear", '
                f'or train with --where "{self.treatment.name}>0".'
            )
        self.quadrature = Quadrature(self.treatment, heaps(model), log=query.scale != "linear")

    def __len__(self) -> int:
        return len(self.quadrature)

    def sweep(self, lambdas: Sequence[float]) -> Sweep:
        return Sweep.local(self.model, self.query, self.quadrature, lambdas)

    @np.errstate(all="ignore")  # what has no value becomes NaN
    def of(self, totals: Totals) -> Measured:
        query, outcome = self.query, self.model.card.columns.outcome(self.query.outcome)
        moments = totals.values[:-1] / totals.weight
        covariance, (_, square, level, variance) = moments[:, :, 0], moments[0].swapaxes(0, 1)
        noise = np.sqrt((variance - covariance[0] ** 2 / square).mean(0).clip(min=1e-12))

        # From the model's units to the slope's. An elasticity is relative to the mean outcome.
        across = self.treatment.scale if query.scale == "linear" else 1.0
        up = np.full_like(square, outcome.scale)
        if query.scale == "log-log":
            mean = outcome.center + outcome.scale * level / square
            up = np.where((mean > 0).all(0), up / mean, np.nan)
        observed, spread = covariance / square * up / across, np.sqrt(square.mean(0)) * across
        noise = noise * up.mean(0)

        if query.widen and (ratio := self.model.card.report.within_groups.get(outcome.name)):
            observed, spread = observed[0] + ratio * (observed - observed[0]), spread / ratio

        # The share of E w² that is not error. Each member also has its own error in E w².
        real = np.where(spread > query.dose_error, 1 - (query.dose_error / spread) ** 2, np.nan)
        slopes = (observed - query.error_covariance / spread / spread) / real
        slopes += (observed[0] - slopes[0]).mean(0) / real * variance_errors(self.model)[:, None]

        # Cinelli and Hazlett's robustness value, from the partial Cohen's f.
        f = np.abs(slopes[0].mean(0) - query.null_effect) * real * spread / noise
        fields = {
            "overlap": np.ones((1, len(f))),
            "robustness_r2": 2 * f / (f + np.hypot(f, 2)),
            "dose_spread": spread,
            "outcome_spread": noise,
        }
        return Measured(MemberBounds(slopes), fields)

    def support(self, fields: Fields) -> list[Notice]:
        return []

    def undefined(self, fields: Fields, whose: str) -> Notice:
        spread, error = float(np.min(fields["dose_spread"])), self.query.dose_error
        if spread > error:
            return not_positive(whose)
        name = "ln " * (self.query.scale != "linear") + self.treatment.name
        message = (
            f"For {whose}, the covariates leave {name} a standard deviation as low as "
            f"{spread:.3g}, error included, so dose_error cannot be {error:g}. Check its scale."
            if spread
            else f"For {whose}, the covariates allow only one dose, so there is no local slope."
        )
        return Notice(code="dose_explained", message=message)
