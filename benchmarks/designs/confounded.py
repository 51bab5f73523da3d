"""Every confounder is measured, but acts in a way that is hard to learn."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from benchmarks.designs.truth import of_rows


def null_seasonal(rng, rows=2000):
    """The season, known only through a decimal year, drives both. The dose does nothing."""
    year, (weather, other) = 2010 + np.arange(rows) / 365.25, rng.normal(size=(rows, 2)).T
    season = np.cos(2 * np.pi * year)
    t = season + 0.3 * weather + 0.6 * rng.normal(size=rows)
    return of_rows(rng, np.c_[year, weather, other], t, lambda _: season + 0.5 * weather)


def null_spatial(rng, rows=2000):
    """So does a field of 30 plane waves over two coordinates."""
    place, others = rng.uniform(size=(rows, 2)), rng.normal(size=(rows, 4))
    phases = place @ (9 * rng.normal(size=(2, 30))) + rng.uniform(0, 7, 30)
    field = np.cos(phases).sum(1) / np.sqrt(15)
    t = 0.8 * field + 0.3 * others[:, 0] + 0.6 * rng.normal(size=rows)
    return of_rows(rng, np.c_[place, others], t, lambda _: field + 0.5 * others[:, 0])


def null_nonlinear(rng, rows=1500):
    """So do a wave, a jump and a ridge in five of ten covariates."""
    x = rng.normal(size=(rows, 10))
    a, b, c, d, e = x.T[:5]
    common = np.sin(2 * a) + 0.7 * np.abs(b) * np.sign(c) + np.cos(d + e)
    return of_rows(rng, x, 0.8 * common + 0.7 * rng.normal(size=rows), lambda _: common)


def colangelo(rng, rows=1000):
    """Colangelo and Lee's: 100 covariates, each correlated with its neighbours, and few matter."""
    shocks = rng.normal(size=(rows, 101))
    x = (shocks[:, :-1] + shocks[:, 1:]) / np.sqrt(2)
    index, first = x @ np.arange(1, 101.0) ** -2, x[:, 0]
    t = ndtr(3 * index) - 0.5 + 0.75 * rng.normal(size=rows)
    return of_rows(rng, x, t, lambda d: 1.2 * (d + index) + d * (d + first), 0.5 + ndtr(first))


def vcnet(rng, rows=500):
    """That of Nie et al. 2021: the covariates nearly fix the dose, and stretch its curve."""
    x = rng.uniform(size=(rows, 6))
    x1, x2, x3, x4, x5, x6 = x.T
    logit = 10 * np.sin(np.max([x1, x2, x3], 0)) + np.max([x3, x4, x5], 0) ** 3
    logit /= 1 + (x1 + x5) ** 2
    logit += np.sin(x3 / 2) * (1 + np.exp(x4 - x3 / 2)) + x3**2 + 2 * (np.sin(x4) + x5) - 6.5
    t = expit(logit + 0.5 * rng.normal(size=rows))
    height = 4 * np.maximum(x1, x6) ** 3 * np.sin(x4) / (1 + 2 * x3**2)
    return of_rows(rng, x, t, lambda d: -np.cos(2 * np.pi * d) * (d**2 + height), 0.5)


def hirano(rng, rows=1000):
    """Hirano and Imbens's: exponential covariates, whose sum is the dose's rate."""
    x = rng.exponential(size=(rows, 2))
    rate = x.sum(1)
    return of_rows(rng, x, rng.exponential(1 / rate), lambda d: d + rate * np.exp(-rate * d))


def many_covariates(rng, rows=300):
    """One linear confounder among 100 covariates."""
    x = rng.normal(size=(rows, 100))
    return of_rows(rng, x, x[:, 0] + rng.normal(size=rows), lambda d: d + 2 * x[:, 0], 0.5)


def skewed_dose(rng, rows=2000):
    """A log-normal dose, over six orders of magnitude, acts by its logarithm."""
    x = rng.normal(size=rows)
    t = np.exp(0.5 * x + 2 * rng.normal(size=rows))
    return of_rows(rng, x, t, lambda d: np.log(d) + x, 0.3)


def threshold(rng, rows=2000):
    """The outcome rises within a narrow range of doses."""
    x = rng.normal(size=(rows, 8))
    common = x[:, :3].sum(1) / np.sqrt(3)
    t = 0.6 * common + 0.8 * rng.normal(size=rows)
    return of_rows(rng, x, t, lambda d: expit(10 * d - 4) + common, 0.7)


def zero_doses(rng, rows=2000):
    """Three doses in five are 0, and any other makes the outcome jump."""
    x = rng.normal(size=rows)
    t = np.where(rng.random(rows) < expit(x - 0.5), rng.gamma(2, 5, rows), 0)
    return of_rows(rng, x, t, lambda d: 2 * np.sign(d) + d / 10 + x, 0.5)


def panel(rng, rows=1000):
    """Units of 20 rows, each with its own level of dose and outcome."""
    unit = np.arange(rows) // 20
    level = rng.normal(size=rows // 20)[unit]
    x, t = pd.DataFrame({"unit": [f"unit {u}" for u in unit]}), level + rng.normal(size=rows)
    return of_rows(rng, x, t, lambda d: d + 2 * level, 0.5, group="unit", covariates=["unit"])


def weighted(rng, rows=2000):
    """A survey that under-samples those on whom the dose acts most, with weights to make up."""
    x = rng.normal(size=(rows, 4))
    frame = pd.DataFrame(x).add_prefix("x").assign(w=np.exp(0.5 * x[:, 0] + 0.3 * x[:, 3]))
    common = np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1] * x[:, 2]
    t = 0.7 * common + 0.8 * rng.normal(size=rows)
    return of_rows(rng, frame, t, lambda d: common + d * (0.3 + 0.4 * x[:, 0]), weight="w")


def weak_modifier(rng, rows=2000):
    """One covariate changes the dose's slope, by about as much as the rows can just detect."""
    x = rng.normal(size=(rows, 8))
    common, slope = x[:, 1] + 0.5 * np.sin(2 * x[:, 2]), 0.5 + rng.uniform(0.02, 0.08) * x[:, 0]
    return of_rows(rng, x, 0.5 * common + rng.normal(size=rows), lambda d: common + slope * d)


def faint_bend(rng, rows=1500):
    """The dose's curve is an S, or the reverse, by about as much as the rows can just detect."""
    x, bend = rng.normal(size=(rows, 3)), rng.choice([-1, 1]) * rng.uniform(0.1, 0.45)
    t = 0.6 * x[:, 0] + 0.8 * rng.normal(size=rows)
    return of_rows(rng, x, t, lambda d: x[:, 0] + 0.5 * d + bend * np.tanh(d))


# The greatest RMSE of the APO that is acceptable for each.
TARGETS = {
    null_seasonal: 0.06,
    null_spatial: 0.08,
    null_nonlinear: 0.20,
    colangelo: 0.11,
    vcnet: 0.10,
    hirano: 0.14,
    many_covariates: 0.08,
    skewed_dose: 0.05,
    threshold: 0.06,
    zero_doses: 0.05,
    panel: 0.08,
}
DESIGNS = {design.__name__: design for design in (*TARGETS, weighted, weak_modifier, faint_bend)}
