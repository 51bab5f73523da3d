"""Treatments with two values. Each design draws rows of a population whose effects are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

LAMBDA = 2.0
POPULATION = 400_000


@dataclass(frozen=True)
class Drawn:
    x: np.ndarray  # [row, covariate]
    chance: np.ndarray  # [row]: of being treated, given the covariates
    means: np.ndarray  # [arm, row]: of each potential outcome, given the covariates
    outcomes: Callable  # (treated [row], the mean of that arm [row]) -> [row]
    of_treated: np.ndarray | None = None  # [row]: the effect given treatment too, if that differs


def sample(name, rng):
    drawn = DESIGNS[name](rng)
    treated = rng.random(len(drawn.x)) < drawn.chance
    y = drawn.outcomes(treated, np.where(treated, *drawn.means[::-1]))
    return pd.DataFrame(drawn.x).add_prefix("x").assign(t=treated.astype(int), y=y), drawn


@cache
def truths(name):
    """Each arm's mean, and the effect on the treated."""
    drawn = DESIGNS[name](np.random.default_rng(0), POPULATION)
    effects = np.diff(drawn.means, axis=0)[0] if drawn.of_treated is None else drawn.of_treated
    return drawn.means.mean(1), np.average(effects, weights=drawn.chance)


def _noisy(rng, spread=1.0):
    return lambda _, mean: mean + spread * rng.normal(size=len(mean))


def arms_nonlinear(rng, rows=2000):
    """Bends and a product confound, and the effect differs between rows."""
    x = rng.normal(size=(rows, 6))
    pattern = np.sin(2 * x[:, 0]) + 0.5 * x[:, 1] * x[:, 2] + np.abs(x[:, 3]) - 0.8
    base = 1.5 * pattern + x[:, 4]
    means = np.stack([base, base + 1 + 0.5 * np.tanh(x[:, 0]) + 0.3 * pattern])
    return Drawn(x, expit(0.8 * pattern + 0.3 * x[:, 4] - 0.3), means, _noisy(rng))


def arms_rare(rng, rows=4000):
    """One row in 25 is treated."""
    x = rng.normal(size=(rows, 6))
    pattern = 0.7 * x[:, 0] + 0.5 * np.cos(2 * x[:, 1]) + 0.4 * x[:, 2]
    base = pattern + 0.3 * x[:, 3] ** 2
    means = np.stack([base, base + 0.8 + 0.3 * x[:, 0]])
    return Drawn(x, expit(0.8 * pattern - 3.5), means, _noisy(rng))


def arms_selected(rng, rows=2000):
    """Those who gain most are treated, and many covariates each say a little of that."""
    x = rng.normal(size=(rows, 10))
    odds = x[:, :6] @ [0.5, 0.4, 0.4, 0.3, 0.3, 0.2] + 0.4 * np.abs(x[:, 6]) - 2.5
    gain = 1 + 0.4 * np.abs(x[:, 6]) + 0.15 * x[:, 1:6].sum(1) - 0.3 * (x[:, 0] > 0)
    base = np.sin(x[:, 0]) + x[:, 7]
    return Drawn(x, expit(odds), np.stack([base, base + gain]), _noisy(rng))


def arms_event(rng, rows=3000):
    """The outcome is 0 or 1."""
    x = rng.normal(size=(rows, 6))
    pattern = 0.7 * x[:, 0] + 0.5 * x[:, 1] ** 2 - 0.5 + 0.4 * (x[:, 2] > 0.5)
    means = expit(np.stack([pattern - 1.5, 0.8 * pattern + 0.3 * x[:, 3] - 0.9]))
    chance = expit(0.9 * np.tanh(pattern) + 0.4 * x[:, 4] - 0.4)
    return Drawn(x, chance, means, lambda _, mean: (rng.random(rows) < mean).astype(int))


def arms_kang_schafer(rng, rows=1000):
    """Kang and Schafer's (2007): what is linear is seen only through distortions."""
    z = rng.normal(size=(4, rows))
    x = [
        np.exp(z[0] / 2),
        z[1] / (1 + np.exp(z[0])) + 10,
        (z[0] * z[2] / 25 + 0.6) ** 3,
        (z[1] + z[3] + 20) ** 2,
    ]
    base = 210 + np.array([27.4, 13.7, 13.7, 13.7]) @ z
    chance = expit(np.array([-1, 0.5, -0.25, -0.1]) @ z)
    return Drawn(np.transpose(x), chance, np.stack([base, base + 10]), _noisy(rng, 10))


def arms_small(rng, rows=400):
    """Few rows, with 15 covariates of which most matter a little."""
    x = rng.normal(size=(rows, 15))
    x[:, 8:] = x[:, 8:] > 0.4
    pattern = x @ (0.9 * 0.75 ** np.arange(15))[np.argsort(np.arange(15) % 8, kind="stable")]
    means = np.stack([pattern, pattern + 0.5])
    return Drawn(x, expit(0.5 * pattern - 0.6), means, _noisy(rng))


def arms_earnings(rng, rows=2500):
    """A few poor people are treated. Most others could not be, and earnings are often 0."""
    x = rng.normal(size=(rows, 6))
    skill = 0.8 * x[:, 0] + 0.6 * rng.normal(size=rows)
    x[:, 1], x[:, 2] = np.exp(2.7 + 0.6 * skill + 0.3 * rng.normal(size=(2, rows))) * (
        rng.random((2, rows)) < expit(2.2 + 1.5 * skill)
    )
    x[:, 3] = x[:, 3] > 0.6
    base = 5 + 0.3 * x[:, 1] + 0.5 * x[:, 2] + 1.5 * np.tanh(x[:, 0]) - x[:, 3]
    chance = expit(-0.8 - 0.12 * x[:, 1] - 0.16 * x[:, 2] + 1.5 * x[:, 3] - 0.5 * x[:, 4])

    def outcomes(_, mean):
        working, shape = expit(mean / 8), 1 + mean / 5
        return (rng.random(rows) < working) * rng.gamma(shape, mean / working / shape)

    return Drawn(x, chance, np.stack([base, base + 2]), outcomes)


def arms_worst(rng, rows=2000):
    """A hidden confounder puts every truth exactly on its sharp bound at Λ = 2.

    It multiplies or divides the odds of treatment by Λ, and picks the top or the bottom of each
    arm's noise. What is observed in each arm is then plainly normal.
    """
    x = rng.normal(size=(rows, 4))
    base, spread = x[:, 0] + np.sin(2 * x[:, 1]), np.exp(0.3 * np.tanh(x[:, 2]))
    chance = expit(0.6 * base)
    seen = np.stack([base, base + 1 + 0.3 * x[:, 3]])
    gap = spread * (LAMBDA - 1 / LAMBDA) * stats.norm.pdf(stats.norm.ppf(1 / (1 + LAMBDA)))
    means = seen + np.stack([chance, chance - 1]) * gap

    def outcomes(treated, _):
        return np.where(treated, *seen[::-1]) + spread * rng.normal(size=rows)

    return Drawn(x, chance, means, outcomes, seen[1] - seen[0] - gap)


DESIGNS = {
    design.__name__: design
    for design in (
        arms_nonlinear,
        arms_rare,
        arms_selected,
        arms_event,
        arms_kang_schafer,
        arms_small,
        arms_earnings,
        arms_worst,
    )
}
