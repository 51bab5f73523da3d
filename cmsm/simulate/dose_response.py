"""The paper's synthetic experiment."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaln

Floats = NDArray[np.float64]

TRIALS = 100
NOISE = 0.2
X_RANGE = (0.1, 2.0)


@dataclass(frozen=True)
class DoseResponse:
    """u ~ Bernoulli(1/2) is hidden, x ~ Uniform(0.1, 2), and

        t = BetaBinomial(100, x + γ_t u, 1) / 100
        y = t + x exp(-t x) - γ_y (u - 1/2)(x/2 + 1) + Normal(0, 0.2²).

    With `gamma_t=0`, u no longer confounds. The methods' x and t broadcast together.
    """

    gamma_t: float = 0.3
    gamma_y: float = 0.5

    def sample(self, rows: int = 1000, seed: int = 0, *, reveal: bool = False) -> pd.DataFrame:
        """The columns x, t, y and `simulated`; with `reveal`, u as well."""
        rng = np.random.default_rng(seed)
        u, x = rng.integers(2, size=rows), rng.uniform(*X_RANGE, rows)
        t = rng.binomial(TRIALS, rng.beta(x + self.gamma_t * u, 1)) / TRIALS
        y = self.capo(x, t, u) + rng.normal(0, NOISE, rows)
        return pd.DataFrame(
            {"x": x, "t": t, "y": y, **({"u": u} if reveal else {}), "simulated": True}
        )

    def capo(self, x: ArrayLike, t: ArrayLike, u: ArrayLike = 0.5) -> Floats:
        """The true E[y(t) | x]; or E[y(t) | x, u], given u."""
        x, t, u = np.asarray(x), np.asarray(t), np.asarray(u)
        return t + x * np.exp(-t * x) - self.gamma_y * (u - 0.5) * (x / 2 + 1)

    def apo(self, t: ArrayLike) -> Floats:
        """The true E[y(t)]."""
        x, weights = _quadrature()
        return self.capo(x, np.expand_dims(t, -1)) @ weights

    def true_lambda(self, x: ArrayLike, t: ArrayLike, u: ArrayLike) -> Floats:
        """λ* = p(t | x) / p(t | x, u)."""
        return (self._chance(x, t, 0) + self._chance(x, t, 1)) / (2 * self._chance(x, t, u))

    def capo_bounds(
        self, x: ArrayLike, t: ArrayLike, lambdas: list[float]
    ) -> tuple[Floats, Floats]:
        """The bounds `[lambda, ...]` that endless data would give, from the true p(y | x, t)."""
        from cmsm.bounds import mixture_bounds

        x, t, u = np.expand_dims(x, -1), np.expand_dims(t, -1), np.arange(2)
        return mixture_bounds(
            0.5 / self.true_lambda(x, t, u), self.capo(x, t, u), np.array(NOISE), lambdas
        )

    def apo_bounds(self, t: ArrayLike, lambdas: list[float]) -> tuple[Floats, Floats]:
        """`capo_bounds`, averaged over x."""
        x, weights = _quadrature()
        lower, upper = self.capo_bounds(x, np.expand_dims(t, -1), lambdas)
        return lower @ weights, upper @ weights

    def _chance(self, x: ArrayLike, t: ArrayLike, u: ArrayLike) -> Floats:
        """p(t | x, u), less the binomial coefficient, which cancels in every ratio."""
        shape, count = np.add(x, np.multiply(self.gamma_t, u)), np.multiply(t, TRIALS)
        return shape * np.exp(betaln(count + shape, TRIALS - count + 1))


def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(64)
    return np.interp(nodes, (-1, 1), X_RANGE), weights / 2
