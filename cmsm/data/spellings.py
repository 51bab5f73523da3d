"""Dates as people write them. A column is read whole, since one date rarely proves its order."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from dateutil import parser

from cmsm.core.arrays import Floats
from cmsm.core.dates import year

Order = Literal["dmy", "mdy", "ymd"]

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_NAMES.split(), 1) for size in (3, 4, None)}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = r"(?:(?:t|_|:|,? (?:at )?)(?P<clock>\d{1,2}(?::?\d\d|h| ?[ap]m).*|(?<=t)\d\d))?"
_GAP, _NAME, _DAY = r"(?:[-/ ]|[.,] ?|)", r"(?P<m>[a-z]{3,9})", r"(?P<d>\d{1,2})(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_PATTERNS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})(?P<s>[-/.:_ ])(?P<m>\d{1,2}|[a-z]{3,9})(?P=s)(?P<d>\d{1,2})" + _CLOCK,
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)" + _CLOCK,
        r"(?P<a>\d{1,2})(?P<s>[-/]|\. ?|:(?=\d+:\d{4}))(?P<b>\d{1,2})(?P=s)" + _YEAR + _CLOCK,
        _DAY + _GAP + _NAME + _GAP + _YEAR + _CLOCK,
        _NAME + _GAP + _DAY + r"(?:[-/ ]|, ?)" + _YEAR + _CLOCK,
        _NAME + _GAP + r"(?P<y>\d{4})",
        r"(?P<y>\d{4})[-/m ](?P<m>\d\d|[a-z]{3,9})",
        r"(?P<m>\d{1,2})/(?P<y>\d{4})",
    )
]
_HINTS = {"dmy": "d+.?m+.?y{2,}", "mdy": "m+.?d+.?y{2,}", "ymd": "y{2,}.?m+.?d+"}
_DATED = re.compile(r"date|time|month|stamp|yyyymm|period", re.IGNORECASE)


class UnclearDatesError(Exception):
    """Its message ends a sentence that starts with the column's name."""


def read_dates(texts: Collection[str], name: str, order: Order | None) -> dict[str, float]:
    """The decimal year of each text that is a date; none, unless most of them are."""
    sample = list(texts)[:50]
    if 2 * sum(_fields(text) is not None for text in sample) <= len(sample):
        return {}
    found = {text: fields for text in texts if (fields := _fields(text))}
    hinted = [order for order, hint in _HINTS.items() if re.search(hint, name.lower())]
    orders = [order] if order else hinted[:1] or list(get_args(Order))
    if not (order or hinted or all(f["s"] == "-" for f in found.values() if "a" in f)):
        orders.remove("ymd")  # a year of two digits comes first only with dashes
    if not any("a" in fields for fields in found.values()):
        orders = orders[:1]
    readings = [{text: _moment(fields, each) for text, fields in found.items()} for each in orders]
    valid = [{text for text, moment in reading.items() if moment} for reading in readings]
    best = max(range(len(readings)), key=lambda index: len(valid[index]))
    if 2 * len(valid[best]) <= len(texts):
        return {}
    flag = "--date-order dmy, mdy or ymd (in Python, cmsm.Source(data, date_order=...))"
    if any(others - valid[best] for others in valid):
        raise UnclearDatesError(
            f"has the day first in some dates and not in others. Correct them, or give {flag}."
        )
    if any(
        r != readings[best] for r, own in zip(readings, valid, strict=True) if own == valid[best]
    ):
        raise UnclearDatesError(
            f"holds dates in which nothing proves the order of day and month. Give {flag}."
        )
    return {text: year(moment) for text, moment in readings[best].items() if moment}


def one_date(text: str) -> datetime | None:
    """The moment that a text spells, where it can spell only one."""
    fields = _fields(text)
    if fields is None:
        return _from_digits(text) if text.isdecimal() and len(text) >= 8 else None
    moments = {_moment(fields, order) for order in get_args(Order)} - {None}
    return moments.pop() if len(moments) == 1 else None


def compact_dates(numbers: Floats, name: str) -> Floats | None:
    """Decimal years, if every number reads as YYYYMMDD and any time; by its name, as YYYYMM too."""
    first = next((number for number in numbers.flat if not np.isnan(number)), 0)
    shortest = 6 if _DATED.search(name) else 8
    if not 10 ** (shortest - 1) <= first < 1e14 or not _from_digits(f"{first:.0f}"):
        return None
    distinct, index = np.unique(numbers, return_inverse=True)
    years = np.full(len(distinct), np.nan)
    for place, number in enumerate(distinct[~np.isnan(distinct)].tolist()):
        digits = f"{number:.0f}"
        moment = number % 1 == 0 and len(digits) == len(f"{first:.0f}") and _from_digits(digits)
        if not moment:
            return None
        years[place] = year(moment)
    return years[index]


def _from_digits(digits: str) -> datetime | None:
    if len(digits) not in (6, 8, 10, 12, 14) or not "1700" <= digits[:4] <= "2300":
        return None
    month, day, *clock = (
        int(digits.ljust(8, "0")[i : i + 2]) for i in range(4, max(len(digits), 8), 2)
    )
    hours, minutes, seconds = (*clock, 0, 0, 0)[:3]
    if (hours, minutes, seconds) <= (24, 0, 0) and max(minutes, seconds) < 60:
        with suppress(ValueError):
            start = datetime(int(digits[:4]), month, day if len(digits) > 6 else 1)
            return start + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return None


def _fields(text: str) -> dict[str, str] | None:
    plain = _WEEKDAY.sub("", " ".join(text[:60].lower().split()))
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(plain):
            fields = match.groupdict("")
            if not fields.get("m", "0").isalpha() or fields["m"] in _MONTHS:
                return fields
    return None


def _moment(fields: dict[str, str], order: str) -> datetime | None:
    if "a" in fields:
        fields = fields | dict(zip(order, (fields["a"], fields["b"], fields["y"]), strict=True))
    if len(fields["y"]) == 1 or len(fields.get("d", "")) > 2:
        return None
    number = int(fields["y"])
    number += 0 if len(fields["y"]) == 4 else 1900 if number >= 69 else 2000  # as POSIX has it
    with suppress(ValueError, OverflowError):
        month = _MONTHS.get(fields["m"]) or int(fields["m"])
        return datetime(number, month, int(fields.get("d", 1))) + _clock(fields.get("clock", ""))
    return None


@lru_cache(4096)
def _clock(text: str) -> timedelta:
    """Since midnight, in UTC where it names an offset."""
    if re.fullmatch(r"24(:?00)*", text):
        return timedelta(days=1)
    text = re.sub(r"^(\d\d)(\d\d)?(\d\d)?(?=z?$)", lambda m: ":".join(m.groups("00")), text)
    midnight = datetime(2000, 1, 1, tzinfo=UTC)
    moment = parser.parse(f"2000-01-01 {text.upper()}", tzinfos=lambda _, offset: offset or 0)
    return moment.replace(tzinfo=moment.tzinfo or UTC) - midnight
