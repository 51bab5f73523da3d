"""Dates as decimal years, each in its own CF calendar, and the cycles that they go through."""

import calendar
import math
from datetime import UTC, date, datetime, timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Cycle = Literal["season", "hour"]

GREGORIAN = "proleptic_gregorian"
SECONDS = 86400
PERIODS = ("month", "season", "year", "hour")
_FIXED = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


def year(moment: Any) -> float:
    """A moment as a decimal year in its own calendar, so that all calendars share one axis."""
    if isinstance(moment, datetime) and moment.tzinfo:
        moment = moment.astimezone(UTC)
    if isinstance(moment, date):
        days = 365 + calendar.isleap(moment.year)
    else:  # a cftime date
        start = moment.replace(month=1, day=1)
        days = (start.replace(year=moment.year + 1) - start).days
    fields = moment.timetuple()
    seconds = 3600 * fields.tm_hour + 60 * fields.tm_min + fields.tm_sec
    return moment.year + (fields.tm_yday - 1 + seconds / SECONDS) / days


def dated_by(name: str | None) -> str | None:
    """The column of dates that a name such as time.month is of."""
    column, _, period = (name or "").rpartition(".")
    return column if column and period in PERIODS else None


def spelled(years: float, name: str) -> str:
    """A decimal year as a date, with any time of day."""
    import cftime

    start, end = (
        cftime.datetime(math.floor(years) + n, 1, 1, calendar=name, has_year_zero=True)
        for n in (0, 1)
    )
    moment = start + timedelta(seconds=round(years % 1 * (end - start).total_seconds()))
    return str(moment.strftime("%Y-%m-%d %H:%M:%S")).removesuffix(":00").removesuffix(" 00:00")


def _days_in(years: NDArray[np.float64], name: str) -> NDArray[np.float64]:
    if name in _FIXED:
        return np.full_like(years, _FIXED[name])
    whole = np.floor(years)
    julian = (name == "julian") | ((name != GREGORIAN) & (whole < 1583))
    return 365.0 + ((whole % 4 == 0) & (julian | (whole % 100 != 0) | (whole % 400 == 0)))


def phase(years: NDArray[np.float64], cycle: Cycle, name: str) -> NDArray[np.float64]:
    """How far through the year, or the day, each moment is: from 0 to 1."""
    if cycle == "season":
        return years % 1
    return np.rint(years % 1 * _days_in(years, name) * SECONDS) % SECONDS / SECONDS


def day_numbers(years: NDArray[np.float64], name: str) -> NDArray[np.float64]:
    """Equal for the moments of one day, and rising with time."""
    seconds = np.rint(years % 1 * _days_in(years, name) * SECONDS)
    return np.asarray(366 * np.floor(years) + seconds // SECONDS)


def converted(years: NDArray[np.float64], source: str, target: str) -> NDArray[np.float64]:
    """The nearest moments in another calendar that have the same time of day."""
    days, hour = _days_in(years, target), phase(years, "hour", source)
    day = np.rint(years % 1 * days - hour).clip(0, days - 1)
    return np.where(days == _days_in(years, source), years, np.floor(years) + (day + hour) / days)


def cycles_in(years: NDArray[np.float64], name: str) -> list[Cycle]:
    """The cycles that these moments go through more than once."""
    moments = np.unique(years)
    cycles: list[Cycle] = []
    if np.ptp(moments) > 1 and np.abs(np.exp(2j * np.pi * moments).mean()) < 0.999:
        cycles.append("season")
    hours = len(np.unique(phase(moments, "hour", name)))
    # Monthly means are stamped at noon or midnight, by the month's length: that is no daily cycle.
    if np.ptp(moments) > 1 / 360 and (
        hours > 2 or (hours == 2 and np.diff(moments).min() < 1 / 367)
    ):
        cycles.append("hour")
    return cycles
