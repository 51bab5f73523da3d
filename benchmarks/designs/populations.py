"""Designs that are judged against a whole population, and whose noise is hard to learn."""

from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.designs.truth import NORMAL, Trial, around
from cmsm.simulate import DoseResponse
from cmsm.simulate.dose_response import NOISE, X_RANGE


class Paper:
    rows, doses = 1000, np.linspace(0.1, 1, 10)

    def __init__(self, gamma_t):
        self.truth = DoseResponse(gamma_t=gamma_t)

    def __call__(self, rng):
        x, middles = np.linspace(0.15, 1.95, 19), np.linspace(*X_RANGE, 801)[1::2]
        return Trial(
            self.truth.sample(self.rows, rng),
            self.doses,
            pd.DataFrame({"x": x}),
            lambda lam, sharp: self.bounds(x, lam, sharp),
            lambda lam, sharp: [side.mean(0) for side in self.bounds(middles, lam, sharp)],
            self.shift,
        )

    @cached_property
    def shift(self):
        """At Λ = 1, so of the outcome's mean given x and t, which the hidden u confounds."""
        x, t = self.truth.sample(400_000, 0)[["x", "t"]].to_numpy().T[..., None]
        u = np.arange(2)

        def mean(t):
            return (0.5 / self.truth.true_lambda(x, t, u) * self.truth.capo(x, t, u)).sum(1).mean()

        return {"factor": 0.8}, mean(0.8 * t) - mean(t)

    def bounds(self, x, lam, sharp):
        """By bisection, on the true mixture of two normals."""
        x, t, u = x[:, None, None], self.doses[:, None], np.arange(2)
        weights, means = 0.5 / self.truth.true_lambda(x, t, u), self.truth.capo(x, t, u)

        def upper(means):
            mean = (weights * means).sum(2)
            low, high = mean - 5, mean + 5
            for _ in range(40):
                h = (low + high) / 2
                z = (means - h[..., None]) / NOISE
                beyond = (weights * NORMAL.cdf(z)).sum(2)
                excess = NOISE * (weights * (NORMAL.pdf(z) + z * NORMAL.cdf(z))).sum(2)
                short = beyond > 1 / (1 + lam) if sharp else (lam**2 - 1) * excess > h - mean
                low, high = np.where(short, h, low), np.where(short, high, h)
            return mean / lam + (1 - 1 / lam) * (h + (1 + lam) * excess) if sharp else h

        return -upper(-means), upper(means)


class LocationScale:
    """y = mean(x, t) + spread(x, t) × noise."""

    rows, options, noise = 2000, {}, NORMAL
    doses = np.linspace(-1.5, 1.5, 9)

    def __call__(self, rng):
        data, x = self.sample(rng), self.covariates(rng, 50)
        capo = around(*self.moments(x), self.noise)
        return Trial(data, self.doses, self.frame(x), capo, _apo(self), self.shift, self.options)

    @cached_property
    def shift(self):
        x = self.covariates(rng := np.random.default_rng([0, 2]), 1_000_000)
        t = self.treatment(rng, x)
        return {"shift": 0.3}, np.mean(self.mean(x, t + 0.3) - self.mean(x, t))

    def moments(self, x):  # each [row, dose]
        return self.mean(x[:, :, None], self.doses), self.spread(x[:, :, None], self.doses)

    def spread(self, x, t):
        return np.ones_like(x[0] + t)

    def draw_noise(self, rng):
        return self.noise.rvs(self.rows, random_state=rng) - self.noise.mean()

    def sample(self, rng):
        x = self.covariates(rng, self.rows)
        t = self.treatment(rng, x)
        y = self.mean(x, t) + self.spread(x, t) * self.draw_noise(rng)
        return self.frame(x).assign(t=t, y=y)

    def frame(self, x):
        return pd.DataFrame(x.T).add_prefix("x")


@cache
def _apo(design):
    population = design.covariates(np.random.default_rng([0, 1]), 1_000_000)
    return around(*(moment.mean(0) for moment in design.moments(population)), design.noise)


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

    def sample(self, rng):
        return super().sample(rng).assign(site=np.arange(self.rows) // self.size)


DESIGNS = {
    "paper": Paper(gamma_t=0.3),
    "paper_unconfounded": Paper(gamma_t=0.0),
    "thirty_covariates": ManyCovariates(),
    "skewed_noise": Skewed(),
    "grouped": Grouped(),
}
