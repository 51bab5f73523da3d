"""The right answers for one data set, worked out without cmsm's solver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, stats

NORMAL = stats.norm()
EVEN = np.linspace(0.025, 0.975, 20)


@dataclass(frozen=True)
class Trial:
    data: pd.DataFrame  # with the treatment t and the outcome y
    doses: np.ndarray
    points: pd.DataFrame  # the rows at which the CAPO is judged
    capo: Callable  # (Λ, sharp) -> lower and upper, each [point, dose]
    apo: Callable  # (Λ, sharp) -> lower and upper, each [dose]
    shift: tuple  # (options of `shift_bounds`, the true change)
    options: dict = field(default_factory=dict)  # of `fit`


@cache
def reach(noise, lam, sharp):
    """How far the bounds lie below and above the mean of a SciPy distribution, by quadrature.

    The upper bound solves h - mean = (Λ² - 1) E(Y - h)+. The sharp one moves the mean by 1 - 1/Λ of
    the way to the mean of the top 1/(1 + Λ) of the distribution.
    """
    mean, gain, far = noise.mean(), lam**2 - 1, 5 * noise.std()
    if gain == 0:
        return 0.0, 0.0
    if sharp:
        low, high = noise.ppf([1 / (1 + lam), lam / (1 + lam)])
        tails = noise.expect(lambda y: mean - y, ub=low), noise.expect(lambda y: y - mean, lb=high)
        return tuple((1 - 1 / lam) * (1 + lam) * tail for tail in tails)
    up = optimize.brentq(
        lambda d: gain * noise.expect(lambda y: y - mean - d, lb=mean + d) - d, 0, far
    )
    down = optimize.brentq(
        lambda d: gain * noise.expect(lambda y: mean - d - y, ub=mean - d) - d, 0, far / 4
    )
    return down, up


def of_atoms(values, chances, lam, sharp):
    """[(lower, upper), row], for rising values [row, atom] with these chances.

    The upper bound weights the values above some cut by Λ and the rest by 1/Λ, and is the best of
    all cuts. The sharp one cuts where the weights average 1.
    """

    def upper(values, chances):
        above = 1 - chances.cumsum(1)
        if sharp:
            top = (1 / (1 + lam) - above).clip(0, chances)
            return (values * (chances / lam + top * (lam - 1 / lam))).sum(1)
        total = (values * chances).sum(1, keepdims=True)
        beyond = total - (values * chances).cumsum(1)
        return ((total + (lam**2 - 1) * beyond) / (1 + (lam**2 - 1) * above)).max(1)

    return np.stack([-upper(-values[:, ::-1], chances[:, ::-1]), upper(values, chances)])


def around(mean, spread, noise=NORMAL):
    """The bounds of mean + spread × noise: the noise's, moved and stretched."""

    def bounds(lam, sharp):
        down, up = reach(noise, lam, sharp)
        return mean - down * spread, mean + up * spread

    return bounds


def of_rows(rng, x, t, mean, spread=1.0, *, errors=None, levels=EVEN, **options):
    """A trial that is judged on its own rows, at these quantiles of the dose.

    `mean(dose)` is each row's, and its noise is normal with standard deviation `spread`.
    """
    x = x if isinstance(x, pd.DataFrame) else pd.DataFrame(x).add_prefix("x")
    errors = rng.normal(size=len(t)) if errors is None else errors
    data = x.assign(t=t, y=mean(t) + spread * errors)
    doses = np.quantile(t, levels)
    means = np.column_stack([np.broadcast_to(mean(dose), len(t)) for dose in doses])
    spreads = np.broadcast_to(spread, len(t))[:, None]
    weights = x[options["weight"]] if "weight" in options else None
    shown = rng.choice(len(t), 50, replace=False)
    apo = around(*(np.average(part, 0, weights) for part in (means, spreads)))
    factor, step = (0.8, 0) if t.min() >= 0 else (1, 0.3 * t.std())
    change = np.average(mean(factor * t + step) - mean(t), weights=weights)
    shift = {"shift": step} if step else {"factor": factor}, change
    return Trial(
        data, doses, x.iloc[shown], around(means[shown], spreads[shown]), apo, shift, options
    )


def of_pattern(rng, x, pattern, effect, **options):
    """A trial in which the pattern, standardised, drives both the dose and the outcome."""
    pattern = (pattern - pattern.mean()) / pattern.std()
    t = 0.8 * pattern + 0.6 * rng.normal(size=len(pattern))
    return of_rows(rng, x, t, lambda d: pattern + effect(d), **options)
