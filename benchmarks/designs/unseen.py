"""Hard designs that were first run once the estimator was finished. Never develop on them.

`stations` is the exception: it showed how a date's fixed effect counts in one row's interval.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from benchmarks.designs.truth import of_pattern, of_rows


def regimes(rng, rows=2500):
    """Six weather regimes blend into each other, and in each the covariates have other slopes."""
    x = rng.normal(size=(rows, 7))
    belonging = softmax(2 * x[:, :5] @ rng.normal(size=(5, 6)) / np.sqrt(5), axis=1)
    local = rng.normal(size=6) + 0.5 * x @ rng.normal(size=(7, 6))
    return of_pattern(rng, x, (belonging * local).sum(1), lambda d: 0.3 * np.tanh(d))


def ratios(rng, rows=2000):
    """Ratios and products of correlated positive measurements, as in a stability index."""
    x = np.exp(0.4 * (rng.normal(size=(rows, 9)) + rng.normal(size=(rows, 1))))
    a, b, c, d, e, f = x.T[:6]
    pattern = np.sqrt(a * b) / (c + d) + np.minimum(e / f, 1.5) * expit(3 * (a - c))
    return of_pattern(rng, x, pattern, lambda dose: 0 * dose)


def stations(rng, count=40, days=75):
    """Named stations with seasons of their own strength, and errors that each day shares."""
    station, day = np.tile(np.arange(count), days), np.arange(days).repeat(count)
    elapsed = np.sort(rng.choice(1460, days, replace=False))[day]
    x = pd.DataFrame(
        {
            "station": [f"s{number}" for number in station],
            "time": np.datetime64("2012-01-01") + elapsed.astype("timedelta64[D]"),
        }
    )
    season = rng.uniform(0.2, 1.5, count)[station] * np.cos(2 * np.pi * elapsed / 365.25)
    errors = 0.5 * rng.normal(size=days)[day] + np.sqrt(0.75) * rng.normal(size=len(day))
    roles = {"group": "time", "covariates": ["station", "time"], "errors": errors}
    return of_pattern(rng, x, season + rng.normal(size=count)[station], lambda d: d / 4, **roles)


def weak_signals(rng, rows=1200):
    """Each of 150 covariates confounds a little; the dose is skewed; the spread varies."""
    x = rng.normal(size=(rows, 150))
    common = x @ rng.normal(size=150) / np.sqrt(150)
    t = np.exp(0.5 * common + 0.7 * rng.normal(size=rows))
    return of_rows(rng, x, t, lambda d: common + 0.3 * np.sqrt(d), 0.6 + 0.4 * np.abs(x[:, 9]))


DESIGNS = {design.__name__: design for design in (regimes, ratios, stations, weak_signals)}
