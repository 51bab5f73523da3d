"""The paper's synthetic experiment."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaln

from cmsm.core.arrays import Floats

TRIALS = 100
NOISE = 0.2
X_RANGE = (0.1, 2.0)


@dataclass(frozen=True)
class DoseResponse:
    """u ~ Bernoulli(1/2) is hidden, x ~ Uniform(0.1, 2), and

        t = BetaBinomial(100, x + γ_t u, 1) / 100
        y = t + x exp(-t x) - γ_y (u - 1/2)(x/2 + 1) + Normal(0, 0.2²).

    The methods' x, t and u broadcast together.

    Attributes:
        gamma_t: How far u moves the dose. At 0, it no longer confounds.
        gamma_y: How far it moves the outcome.

    Examples:
        >>> cmsm.simulate.DoseResponse(gamma_t=0).true_lambda(x=1, t=0.5, u=1).item()
        1.0
    """

    gamma_t: float = 0.3
    gamma_y: float = 0.5

    def sample(self, rows: int = 1000, seed: int = 0, *, reveal: bool = False) -> pd.DataFrame:
        """A table with the columns x, t, y and `simulated`.

        Args:
            rows: How many.
            seed: The same seed gives the same table.
            reveal: Add the hidden u.

        Examples:
            >>> cmsm.simulate.DoseResponse().sample(100).shape
            (100, 4)
        """
        rng = np.random.default_rng(seed)
        u, x = rng.integers(2, size=rows), rng.uniform(*X_RANGE, rows)
        t = rng.binomial(TRIALS, rng.beta(x + self.gamma_t * u, 1)) / TRIALS
        y = self.capo(x, t, u) + rng.normal(0, NOISE, rows)
        return pd.DataFrame(
            {"x": x, "t": t, "y": y, **({"u": u} if reveal else {}), "simulated": True}
        )

    def capo(self, x: ArrayLike, t: ArrayLike, u: ArrayLike = 0.5) -> Floats:
        """The true E[y(t) | x]; or E[y(t) | x, u], given u.

        Args:
            x: Covariates.
            t: Doses.
            u: The hidden confounder, 0 or 1.

        Examples:
            >>> cmsm.simulate.DoseResponse().capo(x=1, t=0).item()
            1.0
        """
        x, t, u = np.asarray(x), np.asarray(t), np.asarray(u)
        return t + x * np.exp(-t * x) - self.gamma_y * (u - 0.5) * (x / 2 + 1)

    def apo(self, t: ArrayLike) -> Floats:
        """The true E[y(t)].

        Args:
            t: Doses.

        Examples:
            >>> cmsm.simulate.DoseResponse().apo([0.25, 0.75]).round(2).tolist()
            [1.01, 1.16]
        """
        x, weights = _quadrature()
        return self.capo(x, np.expand_dims(t, -1)) @ weights

    def true_lambda(self, x: ArrayLike, t: ArrayLike, u: ArrayLike) -> Floats:
        """λ* = p(t | x) / p(t | x, u).

        Args:
            x: Covariates.
            t: Doses.
            u: The hidden confounder, 0 or 1.

        Examples:
            >>> cmsm.simulate.DoseResponse().true_lambda(x=1, t=0.1, u=1).item() > 1
            True
        """
        return (self._chance(x, t, 0) + self._chance(x, t, 1)) / (2 * self._chance(x, t, u))

    def capo_bounds(
        self, x: ArrayLike, t: ArrayLike, lambdas: list[float]
    ) -> tuple[Floats, Floats]:
        """The bounds `[lambda, ...]` that endless data would give, from the true p(y | x, t).

        Args:
            x: Covariates.
            t: Doses.
            lambdas: Strengths of hidden confounding.

        Examples:
            >>> lower, upper = cmsm.simulate.DoseResponse().capo_bounds(1, [0.2, 0.8], [1.6])
            >>> upper.shape
            (1, 2)
        """
        from cmsm.bounds.arrays import mixture_bounds

        x, t, u = np.expand_dims(x, -1), np.expand_dims(t, -1), np.arange(2)
        return mixture_bounds(
            0.5 / self.true_lambda(x, t, u), self.capo(x, t, u), np.array(NOISE), lambdas
        )

    def apo_bounds(self, t: ArrayLike, lambdas: list[float]) -> tuple[Floats, Floats]:
        """`capo_bounds`, averaged over x.

        Args:
            t: Doses.
            lambdas: Strengths of hidden confounding.

        Examples:
            >>> lower, upper = cmsm.simulate.DoseResponse().apo_bounds([0.2, 0.8], [1.6])
            >>> upper.shape
            (1, 2)
        """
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
