"""Data-generating processes whose bounds are known, for the coverage study."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from cmsm.simulate import DoseResponse


def reach(noise, lam):
    """How far the bounds lie below and above the mean of a SciPy distribution.

    The upper bound solves h - mean = (Λ² - 1) E(Y - h)+. Quadrature keeps this independent of cmsm.
    """
    mean, gain, far = noise.mean(), lam**2 - 1, 5 * noise.std()
    if gain == 0:
        return 0.0, 0.0
    up = optimize.brentq(
        lambda d: gain * noise.expect(lambda y: y - mean - d, lb=mean + d) - d, 0, far
    )
    down = optimize.brentq(
        lambda d: gain * noise.expect(lambda y: mean - d - y, ub=mean - d) - d, 0, far / 4
    )
    return down, up


class Paper:
    rows, options = 1000, {}
    doses = np.linspace(0.1, 1, 10)

    def __init__(self, gamma_t):
        self.truth = DoseResponse(gamma_t=gamma_t)

    def sample(self, seed):
        return self.truth.sample(self.rows, seed)

    def points(self, seed):
        return pd.DataFrame({"x": np.linspace(0.15, 1.95, 19)})

    def capo(self, x, lambdas):
        return self.truth.capo_bounds(x[["x"]].to_numpy(), self.doses, lambdas)

    def apo(self, lambdas):
        return self.truth.apo_bounds(self.doses, lambdas)


class LocationScale:
    """y = mean(x, t) + spread(x, t) × noise, so the bounds are the noise's, moved and stretched."""

    rows, options, noise = 2000, {}, stats.norm()
    doses = np.linspace(-1.5, 1.5, 9)

    def spread(self, x, t):
        return np.ones_like(x[0] + t)

    def draw_noise(self, rng):
        return self.noise.rvs(self.rows, random_state=rng) - self.noise.mean()

    def sample(self, seed):
        rng = np.random.default_rng(seed)
        x = self.covariates(rng, self.rows)
        t = self.treatment(rng, x)
        y = self.mean(x, t) + self.spread(x, t) * self.draw_noise(rng)
        return self.frame(x).assign(t=t, y=y)

    def frame(self, x):
        return pd.DataFrame(x.T).add_prefix("x")

    def points(self, seed, count=50):
        """Fresh rows from the population."""
        return self.frame(self.covariates(np.random.default_rng([seed, 1]), count))

    def capo(self, x, lambdas):
        x = x.to_numpy().T[:, :, None]
        mean, spread = self.mean(x, self.doses), self.spread(x, self.doses)
        down, up = np.array([reach(self.noise, lam) for lam in lambdas]).T[:, :, None, None]
        return mean - down * spread, mean + up * spread

    def apo(self, lambdas):
        return tuple(bound.mean(1) for bound in self.capo(self.points(0, 1_000_000), lambdas))


class ManyCovariates(LocationScale):
    """30 covariates explain half of t's variance and most of y's; the effect is weak and curved."""

    rows = 1500
    loadings = 1 / np.arange(1, 31) ** 0.5 / np.sqrt(np.sum(1 / np.arange(1, 31)))

    def covariates(self, rng, rows):
        return rng.normal(size=(30, rows))

    def index(self, x):
        return np.tensordot(self.loadings, x, 1)

    def treatment(self, rng, x):
        return (self.index(x) + rng.normal(size=x.shape[1])) / np.sqrt(2)

    def mean(self, x, t):
        confounding = 2 * self.index(x) + 0.5 * np.tanh(2 * x[0]) + 0.25 * x[1] * x[2]
        return confounding + 0.25 * t - 0.1 * t**2


class Skewed(LocationScale):
    """Gamma noise (skewness 1.4) whose spread changes with both a covariate and the dose."""

    noise = stats.gamma(2, scale=0.5**0.5)

    def covariates(self, rng, rows):
        return rng.uniform(-1.5, 1.5, (3, rows))

    def treatment(self, rng, x):
        return 0.5 * x[0] - 0.3 * x[1] + 0.85 * rng.normal(size=x.shape[1])

    def mean(self, x, t):
        return np.sin(t) + 0.8 * x[0] + 0.4 * x[1] ** 2 + 0.3 * t * x[2]

    def spread(self, x, t):
        return 0.6 * np.exp(0.3 * x[0] + 0.2 * t)


class Grouped(LocationScale):
    """100 groups of 20 rows, which share a covariate, part of the dose and half of the noise."""

    options, size = {"group": "site"}, 20

    def shared(self, rng, rows):
        return rng.normal(size=-(-rows // self.size)).repeat(self.size)[:rows]

    def covariates(self, rng, rows):
        own = rng.normal(size=(3, rows))
        return np.stack([self.shared(rng, rows) if rows == self.rows else own[0], *own[1:]])

    def treatment(self, rng, x):
        rows = x.shape[1]
        return 0.4 * x[0] + 0.3 * x[1] + 0.6 * (self.shared(rng, rows) + rng.normal(size=rows))

    def mean(self, x, t):
        return np.tanh(t) + 0.7 * x[0] + 0.5 * x[1] + 0.3 * np.cos(x[2])

    def draw_noise(self, rng):
        return (self.shared(rng, self.rows) + rng.normal(size=self.rows)) / np.sqrt(2)

    def sample(self, seed):
        return super().sample(seed).assign(site=np.arange(self.rows) // self.size)


DESIGNS = {
    "Paper, confounded": Paper(gamma_t=0.3),
    "Paper, unconfounded": Paper(gamma_t=0.0),
    "30 covariates": ManyCovariates(),
    "Skewed noise": Skewed(),
    "Grouped": Grouped(),
}
