"""Where a table lies among titles, units, notes and other tables, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from cmsm.core.errors import InputError
from cmsm.core.notices import Notice
from cmsm.data.names import WantedColumns
from cmsm.data.spellings import one_date
from cmsm.data.values import MISSING, clean, is_number

Row = Sequence[str]

MOST_UNIT_ROWS = 3
_LETTER = re.compile(r"[^\W\d]")


def find_header(rows: Sequence[Row], wanted: WantedColumns) -> int:
    """The row with the most wanted names. Of several, or if none has any, one that heads data."""
    scores = []
    for index, row in enumerate(rows):
        scores.append(wanted.header_score(row) if _LETTER.search("".join(row)) or index < 9 else 0)
        if scores[-1] >= max(len(wanted.required), 1) and _heads(rows, index):
            return index
    if best := max(scores):
        return max(
            (i for i, score in enumerate(scores) if score == best), key=lambda i: _heads(rows, i)
        )

    widths = Counter(_width(row) for row in rows if any(map(is_number, row)))
    widths = widths or Counter(map(_width, rows))
    width = max(widths, key=lambda size: (widths[size] * min(size, 2), size))
    full = [i for i, row in enumerate(rows) if _width(row) >= max(width - 1, min(width, 2))]
    numeric = [i for i in full if _width(rows[i]) == width and any(map(is_number, rows[i]))]
    if not numeric:
        return full[0]
    index = next((i for i in numeric if i + 1 in numeric[:50]), numeric[0])
    above = index
    while above and all(any(map(is_number, row)) for row in rows[above - 1 : above + 1]):
        above -= 1  # the first rows may have gaps
    index = above if above - 1 in full else index
    while (
        index - 1 in full
        and len(rows[index - 1]) == len(rows[index])
        and rows[index - 1][0] != "TOA5"
    ):
        index -= 1
    return index


def header_of(
    rows: Sequence[Row], wanted: WantedColumns, given: Sequence[str] | None
) -> tuple[int, list[str] | None]:
    """The header's last row, and the columns' names. Without a header, that is the row above the
    data, which may be -1, and the names are those `given`.

    A header with merged cells has blanks, which the row below or the one above fills.
    """
    index = find_header(rows, WantedColumns() if given else wanted)

    def fills(upper: int) -> bool:
        columns = zip(*rows[upper : upper + 3], strict=False) if upper + 3 <= len(rows) else ()
        gaps = [(b, c) for a, b, c in list(columns)[1:] if not a.strip()]
        return any(b.strip() and not is_number(b) and _present(b) and is_number(c) for b, c in gaps)

    index += fills(index)
    names = [name.strip() for name in rows[index]]
    if index and fills(index - 1) and sum(map(bool, rows[index - 1])) > 1:
        cells = [text.strip() for text in rows[index - 1]]
        upper = cells[:1]
        for cell in cells[1:]:
            upper.append(cell or upper[-1])
        upper += upper[-1:] * len(names)
        names = [
            name if name and names.count(name) == 1 else f"{over} {name}".strip()
            for over, name in zip(upper, names, strict=False)
        ]
    if not wanted.header_score(names) and _is_data(names, rows[index + 1 : index + 40]):
        return index - 1, list(given) if given else None
    return index, list(given or names)


def _is_data(row: Row, below: Sequence[Row]) -> bool:
    """Columns may be named by rising whole numbers, such as years."""
    texts = [row[index] for index in numeric_columns(below) if index < len(row)]
    if not any(map(is_number, texts)) or any(_present(t) and not is_number(t) for t in texts):
        return False
    whole = [int(text) for text in texts if text.isdecimal()]
    return len(whole) < len(texts) or whole != sorted(set(whole))


def named(names: list[str] | None, width: int, origin: str) -> list[str]:
    """The names of `header_of`, if they suit the data."""
    if names is None or len(names) != width:
        fault = "has no header" if names is None else f"was given {len(names)} names"
        raise InputError(
            f"{origin} {fault}. Name all its {width} columns: --columns A,B,... (in Python, "
            "cmsm.Source(path, columns=[...]))."
        )
    return names


def _width(row: Row) -> int:
    return max((index for index, text in enumerate(row, 1) if text.strip()), default=0)


def _heads(rows: Sequence[Row], index: int) -> bool:
    below = [row for row in rows[index + 1 : index + 8] if _width(row)]
    return 2 * sum(len(row) == len(rows[index]) for row in below) >= len(below)


def numeric_columns(rows: Sequence[Row]) -> list[int]:
    """Those in which most of what is there are numbers."""
    found = []
    for index in range(len(rows[0]) if rows else 0):
        texts = [row[index] for row in rows if len(row) > index and _present(row[index])]
        if 2 * sum(map(is_number, texts)) > len(texts):
            found.append(index)
    return found


def units_rows(body: Sequence[Row]) -> tuple[int, dict[int, str]]:
    """How many rows below the header describe the columns, and the units by column."""
    body, count = body[:40], 0
    numeric = numeric_columns([row for row in body[MOST_UNIT_ROWS:] if _width(row)])
    for row in body[:MOST_UNIT_ROWS]:
        texts = [clean(row[index]) for index in numeric if index < len(row)]
        words = [
            text for text in texts if text and not is_number(text) and text.lower() not in MISSING
        ]
        alone = len(numeric) == 1 and not re.fullmatch(r"[\[(].*[])]", "".join(words))
        measured = any(
            (is_number(text) and text != "1") or text.startswith(("<", ">")) for text in texts
        )
        again = any(
            _present(text)
            and any(text in other[index : index + 1] for other in body[MOST_UNIT_ROWS:])
            for index, text in enumerate(row)
            if index not in numeric
        )
        if (
            2 * len(words) < max(len(numeric), 1)
            or alone
            or measured
            or again
            or any(map(one_date, row))
        ):
            break
        count += 1
    units = {
        index: clean(text).strip("#[]() ") for index, text in enumerate(body[0] if count else ())
    }
    ruled = r"[-=_]*|\d+[snd]"  # a line under the header, or the widths of an RDB file
    return count, {
        i: text for i, text in units.items() if i in numeric and not re.fullmatch(ruled, text)
    }


def starts_another(row: Row, numeric: list[int], width: int) -> bool:
    """Whether a row, after a blank one, is a header or a note: it has words where numbers go."""
    texts = [row[index] for index in numeric if index < len(row) and _present(row[index])]
    if any(map(is_number, row)):
        return len(row) != width and not is_number(row[0]) and not one_date(row[0]) and 0 in numeric
    return len(texts) > 1 or is_note(row, numeric, width)


def is_note(row: Row, numeric: list[int], width: int) -> bool:
    """Whether it is words alone, and no row of this table."""
    wordy = bool(_LETTER.search("".join(row))) and not any(map(is_number, row))
    short = len(row) < width or (_width(row) == 1 < width and 0 in numeric)
    return bool(numeric) and wordy and not one_date(row[0]) and (short or len(row) > width)


def _is_rule(row: Row, width: int) -> bool:
    return len(row) == 1 < width and bool(re.fullmatch(r"[-=_*]{3,}", row[0]))


def _present(text: str) -> bool:
    return clean(text).lower() not in MISSING


def extent(
    fields: Callable[[int], Row],
    count: int,
    blanks: Collection[int],
    names: Row,
    numeric: list[int],
) -> tuple[int, bool]:
    """How many of the rows below the header are its table's, and whether data comes after them."""
    end, width = count, len(names)
    for index in sorted(blank + 1 for blank in blanks):
        new = index < count and index not in blanks and list(fields(index)) != list(names)
        if new and starts_another(fields(index), numeric, width):
            end = index
            break
    # Notes at the foot may hold a rule or a lone number. A last row that was cut short is no note.
    for index in reversed(range(end)):
        row = fields(index)
        if index in blanks or is_note(row, numeric, width) or _is_rule(row, width):
            end = index
        elif len(row) > 1 or width < 3:
            break
    later = (fields(index) for index in range(end, min(count, end + 200)))
    return end, any(
        len(row) == width > 1 and 2 * sum(map(is_number, row)) > len(numeric) for row in later
    )


def skipped_notice(origin: str, place: str) -> Notice:
    message = (
        f"The table in {origin} ends at {place}. What follows looks like another, and was not read."
    )
    return Notice(code="skipped_lines", message=message)
