"""Data as people have it, with rows that repeat, shared doses and gaps. Nothing is hidden."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs.truth import of_rows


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


def gappy(rng, rows=2000):
    """No effect. A third of the confounder's values are missing, completely at random."""
    return _with_gaps(rng, rows, lambda c: c, lambda data: 0.33)


def gaps_by_outcome(rng, rows=2000):
    """No effect. The confounder acts by a bend, and is missing more where the outcome is high."""
    return _with_gaps(
        rng, rows, lambda c: 1.5 * np.abs(c) - 1.2, lambda data: expit(data.y / 2 - 1)
    )


def _with_gaps(rng, rows, shape, chance):
    x = rng.normal(size=(rows, 3))
    c = shape(x[:, 0].copy())
    trial = of_rows(rng, x, c + rng.normal(size=rows), lambda d: c + 0 * d)
    lost = rng.random(rows) < chance(trial.data)
    return replace(trial, data=trial.data.assign(x0=trial.data.x0.mask(lost)))


DESIGNS = {
    design.__name__: design
    for design in (repeated_rows, group_dose, unnamed_groups, gappy, gaps_by_outcome)
}
