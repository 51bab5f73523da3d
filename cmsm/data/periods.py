"""A date's month, season, year or hour, as `by="time.month"` asks for."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmsm.core import dates
from cmsm.core.arrays import Floats
from cmsm.core.dates import dated_by
from cmsm.core.errors import InputError
from cmsm.data.table import Table

SEASONS = ("DJF", "MAM", "JJA", "SON")
SLACK = 1e-6  # of a year: half a minute, so that rounding puts no midnight into the day before


def periods(name: str, years: Floats, calendar: str | None) -> NDArray[Any]:
    """As a `Table` holds a column."""
    if calendar is None:
        raise InputError(f'"{name}" needs "{dated_by(name)}" to hold dates, and it does not.')
    period, years = name.rpartition(".")[2], years + SLACK
    if period == "year":
        return np.floor(years)
    if period == "hour":
        return np.floor(24 * dates.phase(years, "hour", calendar))
    _, firsts, index = np.unique(dates.day_numbers(years, calendar), True, True)
    months = [
        np.nan if np.isnan(at) else int(dates.spelled(at, calendar).split("-")[-2])
        for at in years[firsts].tolist()
    ]
    if period == "month":
        return np.array(months, np.float64)[index]
    return np.array([None if m != m else SEASONS[int(m) % 12 // 3] for m in months], object)[index]


def with_periods(table: Table, name: str) -> Table:
    """With that column, unless it has one of the very name."""
    if name in table.columns:
        return table
    if (column := dated_by(name)) not in table.columns:
        raise InputError(f'Neither "{name}" nor "{column}" is in {table.origin}.')
    assert column is not None
    years = table.numbers(column) if column in (*table.calendars, *table.unclear) else np.zeros(0)
    columns = table.columns | {name: periods(name, years, table.calendars.get(column))}
    return replace(table, columns=columns, categorical=table.categorical | {name})
