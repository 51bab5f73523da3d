"""A trained model, and the questions that it answers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmsm.analysis.calibration import calibrate
from cmsm.analysis.effects import effect
from cmsm.analysis.overlap import Domain
from cmsm.card import ModelCard
from cmsm.data.population import WEIGHTS_NEED_X, read_population
from cmsm.data.source import Data, PathLike
from cmsm.devices import choose_device
from cmsm.errors import InputError
from cmsm.evaluation import answers
from cmsm.evaluation.crowds import Crowd, InMemory, encode
from cmsm.evaluation.subjects import Subjects
from cmsm.networks.linear_path import LinearPath
from cmsm.networks.network import Network
from cmsm.networks.propensity import Propensity
from cmsm.networks.surface import Surface
from cmsm.notices import Notice
from cmsm.queries import DEFAULT_LAMBDAS, BoundsQuery, CalibrationQuery, EffectQuery, parse
from cmsm.results import Bounds, Calibration, Effect

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Ensemble:
    """Made by `cmsm.fit` or `ModelStore.load`. `card` describes it.

    The questions share these options:
        t: A dose or several; by default up to 32, from the 1st to the 99th percentile.
        lambdas: Strengths Λ of hidden confounding, each from 1 (none) to 1e6.
        x: Rows, matched by column name. An average defaults to the reference population.
        weights: One for each row of `x`; or a column's name; or "area", the cosine of latitude.
        alpha: Intervals have level 1 - alpha.
        outcome, method, sharp, rho, draws, seed: As in the HTTP API.
        chunk_rows, scheduler: Read `x` about this many rows at a time, here or on a Dask cluster.
    """

    card: ModelCard
    network: Network
    propensity: Propensity
    surface: Surface | LinearPath
    reference: Subjects
    domain: Domain
    held_out: NDArray[np.float64]  # [(observed, predicted, quantile), outcome, row]
    name: str | None = None
    version: str | None = None

    def __repr__(self) -> str:
        return self.card.summary()

    def to(self, device: str) -> Self:
        """Move the model to "auto", "cpu", "cuda" or any other torch device."""
        for model in (self.network, self.propensity, self.surface):
            model.to(choose_device(device))
        return self

    def apo_bounds(
        self,
        t: ArrayLike | None = None,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        x: Data | None = None,
        alpha: float = 0.05,
        *,
        weights: ArrayLike | None = None,
        chunk_rows: int | None = None,
        scheduler: Any = None,
        **options: Any,
    ) -> Bounds:
        """Bounds on the population's average outcome, were everyone given each dose."""
        query = parse(BoundsQuery, t=t, lambdas=lambdas, alpha=alpha, **options)
        with self._crowd(x, weights, chunk_rows, scheduler) as crowd:
            cells = answers.apo_cells(crowd, query, answers.doses_of(self, query.t), query.lambdas)
            return answers.apo_answer(crowd, query, cells)

    def capo_bounds(
        self,
        x: Data,
        t: ArrayLike | None = None,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        alpha: float = 0.05,
        **options: Any,
    ) -> Bounds:
        """Bounds on each row's expected outcome, were it given each dose."""
        query = parse(BoundsQuery, t=t, lambdas=lambdas, alpha=alpha, **options)
        subjects = encode(self, read_population(self.card, x))
        doses = answers.doses_of(self, query.t)
        cells = answers.capo_cells(self, subjects.rows, query, doses, query.lambdas)
        return answers.capo_answer(self, subjects, query, cells)

    def write_capo_bounds(
        self,
        x: Data,
        out: PathLike,
        *,
        chunk_rows: int | None = None,
        scheduler: Any = None,
        **options: Any,
    ) -> list[Notice]:
        """`capo_bounds` for data larger than memory, written chunk by chunk. Returns the warnings.

        A grid goes to `.zarr` or `.nc`, and a Parquet table to `.parquet`.
        """
        from cmsm.scale.maps import write_capo

        return write_capo(self, x, Path(out), parse(BoundsQuery, **options), chunk_rows, scheduler)

    def effect_bounds(
        self,
        t0: float,
        t1: float,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        x: Data | None = None,
        alpha: float = 0.05,
        *,
        weights: ArrayLike | None = None,
        chunk_rows: int | None = None,
        scheduler: Any = None,
        **options: Any,
    ) -> Effect:
        """Bounds on the average of y(t1) - y(t0), and the Λ at which they reach `null_effect`."""
        query = parse(EffectQuery, t0=t0, t1=t1, lambdas=lambdas, alpha=alpha, **options)
        with self._crowd(x, weights, chunk_rows, scheduler) as crowd:
            return effect(crowd, query)

    def calibrate_lambda(
        self,
        *,
        rho: float | None = None,
        control: "Ensemble | None" = None,
        omit: str | Sequence[str] | None = None,
        data: Data | None = None,
        x: Data | None = None,
        weights: ArrayLike | None = None,
        **options: Any,
    ) -> Calibration:
        """Find a Λ, in one of three ways.

        - `rho`: the Λ at which ρ, averaged over the doses, has this value.
        - `control`: the least Λ at which this model's interval covers the control's at Λ = 1.
        - `omit` with the training `data`: refit without those covariates, with this model as the
          control. The Λ is then the strength of a confounder like them.

        `scale=True` min-max scales both curves before they are compared.
        """
        query = parse(CalibrationQuery, rho=rho, **options)
        model = self
        if omit is not None or data is not None:
            if omit is None or data is None or control is not None or rho is not None:
                raise InputError("omit needs the training data, and neither rho nor a control.")
            from cmsm.training.reduced import without

            model = without(self, data, [omit] if isinstance(omit, str) else list(omit))
            # The two must differ in the covariates alone, and not in the estimator.
            control = self if self.card.format == model.card.format else without(self, data, [])
        crowd = model._in_memory(x, weights)
        return calibrate(crowd, query, control._in_memory(x, weights) if control else None)

    def plot_fit(self) -> "Figure":
        """Held-out predictions against observations, and a check of the predicted spread."""
        from cmsm.plots import plot_fit

        return plot_fit(self.card, self.held_out)

    def _in_memory(self, x: Data | None, weights: ArrayLike | None) -> InMemory:
        if x is not None:
            return InMemory(self, encode(self, read_population(self.card, x, weights)))
        if weights is not None:
            raise InputError(WEIGHTS_NEED_X)
        return InMemory(self, self.reference)

    @contextmanager
    def _crowd(
        self, x: Data | None, weights: ArrayLike | None, chunk_rows: int | None, scheduler: Any
    ) -> Iterator[Crowd]:
        if chunk_rows is None and scheduler is None:
            yield self._in_memory(x, weights)
            return
        from cmsm.scale.average import chunked_crowd

        with chunked_crowd(self, x, weights, chunk_rows, scheduler) as crowd:
            yield crowd
