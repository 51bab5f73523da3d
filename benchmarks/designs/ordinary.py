"""Data as people have it, in which rows are less evidence than they seem. Nothing is hidden."""

import numpy as np
import pandas as pd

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
    (x, t, c, shared), rows = _units(rng, groups), np.arange(groups).repeat(rng.integers(1, 20, groups))
    age, errors = rng.normal(size=len(rows)), (shared[rows] + rng.normal(size=len(rows))) / 2**0.5
    x = x.iloc[rows].assign(age=age).reset_index(drop=True)
    return of_rows(rng, x, t[rows], lambda d: d + c[rows] + age, 2**0.5, errors=errors)


# The greatest mean width of the effect's interval: 1.5 times what the right regression needs.
WIDTHS = {repeated_rows: 0.68, group_dose: 0.92, unnamed_groups: 0.92}
DESIGNS = {design.__name__: design for design in WIDTHS}
