"""Data as people have it: repeats, gaps, panels, weather, counts and rare events. None is hidden.

The effect is between the dose's quartiles.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from benchmarks.designs import truth

of_rows = partial(truth.of_rows, levels=np.array([0.025, *np.arange(1, 20) / 20, 0.975]))


def _units(rng, count):
    """Their covariates and doses, what the covariates do to the outcome, and their errors."""
    x = rng.normal(size=(count, 3))
    t = x @ [0.7, 0.4, 0] + rng.normal(size=count)
    return pd.DataFrame(x).add_prefix("x"), t, x @ [1.5, -1, 0.5], rng.normal(size=count)


def repeated_rows(rng, count=500):
    """A resample with replacement."""
    (x, t, c, errors), rows = _units(rng, count), rng.integers(count, size=count)
    x = x.iloc[rows].reset_index(drop=True)
    return of_rows(rng, x, t[rows], lambda d: d + c[rows], errors=errors[rows])


def group_dose(rng, groups=150, each=5):
    """The dose and the covariates are the group's, as with a county's pollution and its people."""
    (x, t, c, shared), rows = _units(rng, groups), np.arange(groups).repeat(each)
    errors = (shared[rows] + rng.normal(size=len(rows))) / 2**0.5
    x = x.iloc[rows].assign(unit=rows).reset_index(drop=True)
    return of_rows(rng, x, t[rows], lambda d: d + c[rows], 2**0.5, errors=errors, group="unit")


def unnamed_groups(rng, groups=150):
    """The same, but no group is named, their sizes differ, and each row has an age of its own."""
    (x, t, c, shared), rows = (
        _units(rng, groups),
        np.arange(groups).repeat(rng.integers(1, 20, groups)),
    )
    age, errors = rng.normal(size=len(rows)), (shared[rows] + rng.normal(size=len(rows))) / 2**0.5
    x = x.iloc[rows].assign(age=age).reset_index(drop=True)
    return of_rows(rng, x, t[rows], lambda d: d + c[rows] + age, 2**0.5, errors=errors)


def state_dose(rng, states=60, each=30):
    """Only the dose is the state's, and no column marks the states."""
    rows, wealth = np.arange(states).repeat(each), rng.normal(size=states)
    x = rng.normal(size=(len(rows), 2)) + np.outer(wealth[rows], [1, 0])
    errors = (0.7 * rng.normal(size=states)[rows] + rng.normal(size=len(rows))) / np.hypot(1, 0.7)
    t = (0.7 * wealth + rng.normal(size=states))[rows]
    return of_rows(rng, x, t, lambda d: x[:, 0] + 0.5 * d, np.hypot(1, 0.7), errors=errors)


def gappy(rng, rows=2000):
    """No effect. A third of the confounder's values are missing, completely at random."""
    return _with_gaps(rng, rows, lambda x: x[:, 0].copy(), lambda data: 0.33)


def gaps_by_outcome(rng, rows=2000):
    """No effect. The confounder acts by a bend, and is missing more where the outcome is high."""
    return _with_gaps(
        rng, rows, lambda x: 1.5 * np.abs(x[:, 0]) - 1.2, lambda data: expit(data.y / 2 - 1)
    )


def gaps_in_product(rng, rows=2000):
    """No effect. The covariate with gaps confounds only together with another."""
    return _with_gaps(rng, rows, lambda x: x[:, 0] * x[:, 1], lambda data: 0.3)


def gaps_in_extremes(rng, rows=2000):
    """The confounder is missing more where the outcome is extreme, either way."""
    return _with_gaps(
        rng, rows, lambda x: x[:, 0].copy(), lambda data: expit(data.y.abs() - 2.3), effect=0.5
    )


def _with_gaps(rng, rows, shape, chance, effect=0):
    x = rng.normal(size=(rows, 3))
    c = shape(x)
    trial = of_rows(rng, x, c + rng.normal(size=rows), lambda d: c + effect * d)
    lost = rng.random(rows) < chance(trial.data)
    return replace(trial, data=trial.data.assign(x0=trial.data.x0.mask(lost)))


def unit_trends(rng, units=40, years=20):
    """A panel with shocks by year, in which each unit's own trend drives dose and outcome."""
    unit, year = np.arange(units).repeat(years), np.tile(np.arange(years), units)
    levels, trends = rng.normal(size=(2, units))[:, unit]
    c = levels + trends * (2 * year / years - 1) + rng.normal(size=years)[year]
    x = pd.DataFrame({"unit": [f"u{number}" for number in unit], "year": 2001 + year})
    t = c + 0.7 * rng.normal(size=len(c))
    return of_rows(rng, x, t, lambda d: d + 2 * c, group="unit", covariates=["unit", "year"])


def many_units(rng, units=1300, years=10):
    """The same with too many units for an effect each, which join late and skip years."""
    unit, year = np.divmod(np.arange(units * years), years)
    seen = (rng.random(len(unit)) < 0.7) & (year >= rng.integers(5, size=units)[unit])
    unit, year = unit[seen], year[seen]
    levels, trends = rng.normal(size=(2, units))[:, unit]
    c = levels + trends * (2 * year / years - 1) + rng.normal(size=years)[year]
    x, t = pd.DataFrame({"unit": unit, "year": 2001 + year}), c + 0.7 * rng.normal(size=len(c))
    return of_rows(rng, x, t, lambda d: d + 2 * c, group="unit", covariates=["unit", "year"])


def smooth_weather(rng, side=8, days=30, memory=0.0, relief=0.0):
    """Smooth daily fields, as in a reanalysis. The date and the place are named, but no group."""
    lat, lon = np.divmod(np.arange(side * side, dtype=float), side)

    def fields(days=days, length=3):
        north, east = rng.normal(size=(2, days, 1, 200)) / length
        starts = rng.uniform(0, 2 * np.pi, north.shape)
        values = np.cos(north * lat[:, None] + east * lon[:, None] + starts).sum(2) / 10
        for day in range(1, days):
            values[day] = memory * values[day - 1] + np.sqrt(1 - memory**2) * values[day]
        return values.ravel()

    wind = fields()
    x = pd.DataFrame({"wind": wind, "lat": np.tile(lat, days), "lon": np.tile(lon, days)})
    x["date"] = pd.date_range("2010", periods=days).repeat(len(lat))
    spread = np.hypot(1, 0.3)
    errors = (fields() + 0.3 * rng.normal(size=len(x))) / spread
    roles = {"covariates": ["wind", "date"], "position": ["lat", "lon"], "errors": errors}
    t, hills = 0.5 * wind + fields(), relief * np.tile(fields(1, 1.2), days)
    return of_rows(rng, x, t + hills, lambda d: 0.6 * wind + hills + 0.2 * d, spread, **roles)


def lasting_weather(rng):
    """The same over a small area, with weather that lasts for days, and hills that confound."""
    return smooth_weather(rng, side=5, days=120, memory=0.6, relief=1.0)


def rare_disease(rng, rows=6000):
    """About 3% of the outcomes are 1, and the rest 0."""
    x = rng.normal(size=(rows, 6))
    c = x[:, :2].sum(1) / 2**0.5

    def atoms(dose):
        chance = expit(0.3 * dose + c - 4.2)
        return np.arange(2.0), np.column_stack([1 - chance, chance])

    return _of_atoms(rng, x, 0.6 * c + 0.8 * rng.normal(size=rows), atoms)


def rarer_disease(rng, rows=10_000):
    """Only 1% of the outcomes are 1, and the confounder is not linear."""
    x = rng.normal(size=(rows, 5))
    c = 0.6 * x[:, 0] + 0.5 * np.sin(2 * x[:, 1]) + 0.3 * x[:, 2] * x[:, 3]

    def atoms(dose):
        chance = expit(0.4 * dose + c - 5)
        return np.arange(2.0), np.column_stack([1 - chance, chance])

    return _of_atoms(rng, x, 0.7 * c + 0.8 * rng.normal(size=rows), atoms)


def counts(rng, rows=2000):
    """Poisson counts, on which the covariates act by a factor."""
    x = rng.normal(size=(rows, 4))
    c = 0.6 * x[:, 0] + 0.3 * np.abs(x[:, 1])

    def atoms(dose):
        rate = np.exp(1 + 1.3 * c + 0.15 * dose)[:, None]
        values = np.floor(rate - 4 * np.sqrt(rate)).clip(min=0) + np.arange(120)
        return values, stats.poisson.pmf(values, rate)

    return _of_atoms(rng, x, 0.7 * c + 0.8 * rng.normal(size=rows), atoms)


def rainfall(rng, rows=3000):
    """Most outcomes are 0, and the rest are very skewed."""
    x = rng.normal(size=(rows, 5))
    c = 0.7 * x[:, 0] + 0.4 * x[:, 1] * x[:, 2]
    edges = stats.gamma.ppf(1 - np.linspace(1, 0, 61) ** 2, 0.7)
    shares = np.diff(stats.gamma.cdf(edges, 0.7))
    amounts = np.diff(stats.gamma.cdf(edges, 1.7)) / shares  # the mean of each slice of a gamma

    def atoms(dose):
        wet = expit(0.3 * dose + c - 0.7)[:, None]
        size = np.exp(1 + 0.25 * dose + 0.5 * np.tanh(c))[:, None]
        return size * np.append(0, amounts), np.hstack([1 - wet, wet * shares])

    t = 0.6 * c + 0.8 * rng.normal(size=rows)
    return _of_atoms(rng, x, t, atoms, outcome_range=(0, None))


def _of_atoms(rng, x, t, atoms, **options):
    """A trial in which `atoms(dose)` gives each row's possible outcomes, and their chances."""

    def table(dose):
        values, chances = np.broadcast_arrays(*atoms(dose))
        return values, chances / chances.sum(1, keepdims=True)

    trial = of_rows(rng, x, t, lambda dose: np.multiply(*table(dose)).sum(1), **options)
    values, chances = table(t)
    drawn = values[np.arange(len(t)), (chances.cumsum(1) > rng.random((len(t), 1))).argmax(1)]

    @cache
    def bounds(lam, sharp):  # [side, row, dose]
        return np.stack([truth.of_atoms(*table(dose), lam, sharp) for dose in trial.doses], 2)

    return replace(
        trial,
        data=trial.data.assign(y=drawn),
        capo=lambda lam, sharp: bounds(lam, sharp)[:, trial.points.index],
        apo=lambda lam, sharp: bounds(lam, sharp).mean(1),
    )


def small_level(rng, rows=1000):
    """The slope is -1 in a level of 25 rows, and 1 elsewhere."""
    kind = np.where(np.arange(rows) < 25, "rare", rng.choice(list("ABCD"), rows))
    x, slope = rng.normal(size=rows), np.where(kind == "rare", -1, 1)
    t = 0.5 * x + rng.normal(size=rows)
    return of_rows(rng, pd.DataFrame({"x": x, "kind": kind}), t, lambda d: slope * d + x)


def four_doses(rng, rows=600):
    """The dose is 0, 1, 2 or 3."""
    x = rng.normal(size=rows)
    t = (1.5 + 0.5 * x + rng.normal(size=rows)).round().clip(0, 3)
    levels = [np.mean(t < dose) + np.mean(t == dose) / 2 for dose in range(4)]

    def mean(dose):
        return np.interp(dose, range(4), [0, 2, 2.2, 1]) + x

    trial = of_rows(rng, x, t, mean, 0.5, levels=levels)
    return replace(trial, shift=({"factor": 0}, np.mean(mean(0) - mean(t))))


# The greatest acceptable width of the effect: about 1.5 times what the right regression needs.
WIDTHS = {
    repeated_rows: 0.68,
    group_dose: 0.92,
    gappy: 0.32,
    unit_trends: 0.80,
    smooth_weather: 0.85,
    rare_disease: 0.017,
    counts: 0.45,
    rainfall: 0.50,
}
DESIGNS = {
    design.__name__: design
    for design in (
        *WIDTHS,
        lasting_weather,
        unnamed_groups,
        gaps_by_outcome,
        gaps_in_product,
        gaps_in_extremes,
        state_dose,
        many_units,
        rarer_disease,
        small_level,
        four_doses,
    )
}
