"""Rows that are related through time: those of one day, and one unit's over the years."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import lsmr, norm
from scipy.stats import zscore

from cmsm.core import dates
from cmsm.core.arrays import Floats, Index, Mask
from cmsm.core.columns import Schema
from cmsm.data.rows import Rows
from cmsm.data.table import Table

Singles = NDArray[np.float32]

FEWEST_DAYS, FEWEST_SPELLS, LONGEST_SPELL = 10, 25, 10
FEWEST_PERIODS = 4  # and as many rows in each
GREATEST_CORRELATION = 0.9


def days(columns: Schema, table: Table, observed: NDArray[np.bool_]) -> tuple[str, Index] | None:
    """The first date whose days hold two rows or more on average, and each row's spell.

    Weather lasts, so a spell is several days in a row, where there are enough of them.
    """
    for column in columns.covariates:
        if column.calendar and not column.imputed:
            numbers = dates.day_numbers(table.numbers(column.name), column.calendar)
            if FEWEST_DAYS <= (count := len(np.unique(numbers[observed]))) <= observed.sum() / 2:
                length = min(max(count // FEWEST_SPELLS, 1), LONGEST_SPELL)
                return column.name, np.unique(numbers, return_inverse=True)[1] // length
    return None


class Period(NamedTuple):
    form: Floats  # [input], whose product with a row is its time
    times: Floats  # [row]


def periods(columns: Schema, rows: Rows) -> dict[str, Period]:
    """The covariates that may count a panel's time: dates, or else those whose values many rows
    share. Those that best tell a group's rows apart come first."""
    starts = zip(columns.covariates, columns.starts, strict=False)
    others = [(column, start) for column, start in starts if column.name != columns.group]
    dated = [(column, start) for column, start in others if column.calendar]
    found, cells, groups = {}, {}, 0 if rows.groups is None else rows.groups
    for column, start in dated or others:
        if (marks := _marks(column.levels)) is None:
            continue
        times = rows.x[:, start : start + len(marks)] @ marks
        values, own = np.unique(times, return_inverse=True)
        if dated or FEWEST_PERIODS <= len(values) <= len(rows) / FEWEST_PERIODS:
            found[column.name] = Period(np.pad(marks, (start, 0)), times)
            cells[column.name] = 0 if dated else len(np.unique(groups * len(values) + own))
    keys = [name for name in found if cells[name] == len(rows)]  # with the group, it names the row
    return {name: found[name] for name in keys or sorted(found, key=lambda name: -cells[name])}


def _marks(levels: list[str] | None) -> Floats | None:
    """The time that each feature of a covariate adds. Levels may count it: 2001/02, FY2001."""
    if levels is None:
        return np.ones(1)
    levels = [re.sub(r"^\D.*?(?=(19|20)\d\d)", "", level) for level in levels]
    if len(set(levels)) < FEWEST_PERIODS or not all(level[:1].isdigit() for level in levels):
        return None
    try:
        return np.asarray(zscore(list(map(float, levels))))
    except ValueError:
        return np.asarray(zscore(range(len(levels))))


def own_lines(units: Index, time: Floats, x: Singles, doses: Singles, weights: Singles) -> Floats:
    """[(level, slope), unit]: each one's line in its doses, beyond what `x` and the periods do.

    The slopes are 0 unless they clearly differ.
    """
    rows, roots, count = np.arange(len(units)), np.sqrt(weights, dtype=np.float64), units.max() + 1
    middles = np.bincount(units, weights * time) / np.bincount(units, weights).clip(min=1e-12)
    shocks = np.unique(time, return_inverse=True)[1]
    slopes, levels, common = (
        sparse.csc_array((roots * values, (rows, index)))
        for values, index in ((time - middles[units], units), (1, units), (1, shocks))
    )

    def fit(*blocks: sparse.csc_array) -> tuple[Floats, float]:
        design = sparse.hstack([*blocks, common, sparse.csc_array(roots[:, None] * x)], "csc")
        sizes = norm(design, axis=0).clip(min=1e-3)
        found, _, _, left, *_ = lsmr(design / sizes, roots * doses, maxiter=200)
        return found / sizes, left**2

    (level, before), (both, after) = fit(levels), fit(levels, slopes)
    spare = np.count_nonzero(weights) - 2 * count - common.shape[1] - x.shape[1]
    if not (before - after) * spare > after * (count + 3 * (2 * count) ** 0.5):
        return np.stack([level[:count], np.zeros(count)])
    level, slope = both[: 2 * count].reshape(2, count)
    return np.stack([level - slope * middles, slope])


def lasting(columns: Schema, rows: Rows, residuals: Floats, observed: Mask) -> float:
    """The variance of what a group's residuals keep from one period to the next."""
    assert rows.groups is not None
    time = [period.times[observed] for period in periods(columns, rows).values()][:1]
    return max(_lagged(residuals[observed], rows.groups[observed], *time), 0.0)


def _lagged(residuals: Floats, groups: Index, *time: Floats) -> float:
    """The mean product of each residual with its group's next, by time or else as they come."""
    order = np.lexsort((*time, groups))
    pairs = (residuals[order][1:] * residuals[order][:-1])[np.diff(groups[order]) == 0]
    return float(pairs.sum()) / max(len(pairs), 1)


def persistence(columns: Schema, rows: Rows, residuals: Floats) -> float:
    """By how much a group's mean error has more variance than if its rows' were independent.

    Errors may be shared, or carry over from row to row, in the file's order or a period's.
    """
    groups = rows.groups
    assert groups is not None
    size = len(groups) / (groups.max() + 1)

    def correlation(time: Floats) -> float:
        seen = _lagged(residuals, groups, time) / np.square(residuals).mean()
        return float(seen + (1 + 3 * seen) / size)  # the group's own effect has lowered it so much

    orders = [np.arange(len(groups), dtype=np.float64)]
    orders += [period.times for period in periods(columns, rows).values()]
    rho = np.clip(max(map(correlation, orders)), 0, GREATEST_CORRELATION)
    shared = np.square(np.bincount(groups, residuals)).sum() / np.square(residuals).sum()
    return float(max(min((1 + rho) / (1 - rho), size), shared))
