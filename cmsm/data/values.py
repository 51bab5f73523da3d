"""What a field means: a number, a date, a word, or nothing."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from numbers import Number
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cmsm.core.dates import GREGORIAN, year
from cmsm.core.errors import InputError

Decimal = Literal[".", ","]

_SPELLINGS = (
    r"na n/a n.a. #n/a #na <na> nan -nan nat null none missing . .. ... : - -- --- – — ? \n"
)
MISSING = frozenset(["", *_SPELLINGS.split()])
_TRUTH = {"true": 1.0, "false": 0.0}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_DATE_LIKE = re.compile(r"\d{4}|\d[-/.]\d+[-/.]\d|\d-[A-Za-z]{3}-\d")
_SEPARATORS = {".": ",' ’", ",": ".' ’"}  # noqa: RUF001
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{separators}]\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, separators in _SEPARATORS.items()
}


def clean(text: str) -> str:
    """Even out spaces and accents, and drop the quotes that a CSV parser leaves after a space."""
    text = unicodedata.normalize("NFC", re.sub(r"\s", " ", text)).strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def _number(text: str, mark: str) -> float | None:
    text = text.replace("−", "-")
    if not _NUMBERS[mark].fullmatch(text):
        return None
    return float(re.sub(f"[{_SEPARATORS[mark]}]", "", text).replace(",", "."))


def _marks(texts: Iterable[str]) -> set[Decimal]:
    """The decimal marks that `texts` prove: "1,5" proves a comma, and "1,500" nothing."""
    marks: set[Decimal] = set()
    for text in map(clean, texts):
        point, comma = _number(text, "."), _number(text, ",")
        if (point is None) != (comma is None):
            marks.add("." if comma is None else ",")
    return marks


def proven_mark(fields: Iterable[Any]) -> Decimal | None:
    """The decimal mark of a whole file, if its text fields prove one and only one."""
    marks = _marks(field for field in fields if isinstance(field, str))
    return marks.pop() if len(marks) == 1 else None


def meaning(field: Any, mark: Decimal = ".") -> float | str | None:
    if isinstance(field, bytes):
        field = field.decode(errors="replace")
    if isinstance(field, str):
        return _meaning_of_text(clean(field), mark)
    if isinstance(field, Number | np.bool_):
        try:
            number = float(field)  # type: ignore[arg-type]
        except OverflowError:
            return math.inf
        return None if math.isnan(number) else _exact(number, str(field))
    if field is None or str(field).lower() in MISSING:
        return None
    if isinstance(field, timedelta):
        return field / timedelta(days=1)
    return year(field) if hasattr(field, "timetuple") else str(field)


def _meaning_of_text(text: str, mark: Decimal) -> float | str | None:
    if text.lower() in MISSING:
        return None
    if (number := _number(text, mark)) is not None:
        return _exact(number, text)
    if _ISO_DATE.fullmatch(text):
        with suppress(ValueError, OverflowError):
            return year(datetime.fromisoformat(text))
    return _TRUTH.get(text.lower(), text)


def _exact(number: float, text: str) -> float:
    """Keep a long integer whole: as floats, two identifiers could become one."""
    return int(text) if 2**53 <= abs(number) < 1e30 and text.isdecimal() else number


def is_number(text: str) -> bool:
    """With either decimal mark."""
    return any(_number(clean(text), mark) is not None for mark in ".,")


def calendars(columns: Mapping[str, Any]) -> dict[str, str]:
    """The CF calendar of each column of dates, judged by its first field before `tidy` has it."""
    found = {name: _calendar(values) for name, values in columns.items()}
    return {name: calendar for name, calendar in found.items() if calendar}


def _calendar(values: NDArray[Any]) -> str | None:
    if values.dtype.kind not in "OSU":
        return GREGORIAN if values.dtype.kind == "M" else None
    field = next((field for field in values.flat if meaning(field) is not None), None)
    if hasattr(field, "timetuple"):
        return getattr(field, "calendar", None) or GREGORIAN
    text = field.decode(errors="replace") if isinstance(field, bytes) else str(field)
    return GREGORIAN if _ISO_DATE.fullmatch(clean(text)) else None


def tidy(
    values: NDArray[Any],
    name: str,
    mark: Decimal | None = None,
    *,
    usual: Decimal | None = ".",
    levels: Collection[str] = (),
) -> NDArray[Any]:
    """A column in the form that `Table` holds.

    Without a `mark`, the column's own fields decide. Where they cannot, "1.234" takes the `usual`
    mark, and is refused if there is none; "1,234" is always refused. Text that is one of the
    `levels` stays text, though it be "None" or "007". Without any, "None" is a level among words.
    """
    if values.dtype.kind in "fiu":
        return values
    if values.dtype.kind == "b":
        return values.astype(np.float32)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind == "M":
        moments, codes = np.unique(values.astype("datetime64[s]"), return_inverse=True)
        return tidy(moments.astype(object), name)[codes]

    fields = values.tolist()
    distinct = dict.fromkeys(fields)
    if mark is None:
        mark = _infer_mark(
            [field for field in distinct if isinstance(field, str) and field not in levels],
            name,
            usual,
        )
    meanings = {field: meaning(field, mark) for field in distinct}
    if levels:
        known = {clean(level): level for level in levels} | {level: level for level in levels}
        texts = (
            (text, known.get(text, known.get(clean(text))))
            for text in distinct
            if isinstance(text, str)
        )
        meanings |= {text: level for text, level in texts if level is not None}
    elif any(isinstance(m, str) and not _DATE_LIKE.search(m) for m in meanings.values()):
        lost = (field for field, m in meanings.items() if m is None and isinstance(field, str))
        meanings |= {field: clean(field) for field in lost if clean(field).lower() == "none"}
    numeric = all(m is None or isinstance(m, float) for m in meanings.values())
    return np.array([meanings[field] for field in fields], np.float64 if numeric else object)


def _infer_mark(texts: list[str], name: str, usual: Decimal | None) -> Decimal:
    marks = _marks(texts)
    if marks:
        return "." if "." in marks else ","
    for text in map(clean, texts):
        if _number(text, ".") != _number(text, ",") and ("," in text or usual is None):
            raise InputError(
                f'Column "{name}" has numbers like {re.sub("[0-9]", "9", text)}, where the mark '
                'could be decimal or a thousands separator. Give the decimal mark: --decimal "." '
                'or --decimal "," (in Python, cmsm.Source(path, decimal=...)).'
            )
    return "."
