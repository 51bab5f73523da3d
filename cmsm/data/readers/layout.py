"""How a text table is laid out: its delimiter, header, units and decimal mark."""

import csv
import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cmsm.core.errors import InputError
from cmsm.data.codes import declared_in
from cmsm.data.names import Wanted, simplify
from cmsm.data.readers.outline import find_header, numeric_columns, units_rows
from cmsm.data.values import Decimal, proven_mark

SAMPLE = 2**16  # characters
SPACES = " "  # as a delimiter, any run of spaces and tabs


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    header_line: int  # from 1: the last line before the data
    names: list[str]
    decimal: Decimal | None
    numeric: list[int]  # the columns that seem to be
    units: dict[int, str]
    codes: list[float]  # that the lines above the header declare to be missing


def split(lines: list[str], delimiter: str) -> Any:
    if delimiter == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def detect_layout(path: Path, encoding: str, decimal: Decimal | None, wanted: Wanted) -> Layout:
    with path.open(encoding=encoding, errors="ignore") as file:
        lines = [line.rstrip("\n") for line in file.readlines(SAMPLE)]
        if not "".join(lines).strip("\ufeff \t"):
            raise InputError(f"{path.name} is empty.")
        lines[0] = lines[0].removeprefix("\ufeff")
        layout = _of_sample(lines, 0, encoding, decimal, wanted)
        if Wanted(wanted.required).header_score(layout.names) == len(set(wanted.required)):
            return layout
        # The header may be further down: below a very long preamble, or another table.
        words = [simplify(name).partition("_")[0] for name in wanted.required]
        for number, line in enumerate(file, len(lines)):
            if all(word in line.casefold() for word in words) and not re.search(
                r"\d{3}|\d[.,]\d", line
            ):
                later = [text.rstrip("\n") for text in (line, *itertools.islice(file, 200))]
                found = _of_sample(later, number, encoding, decimal, wanted)
                return max(layout, found, key=lambda each: wanted.header_score(each.names))
    return layout


def _of_sample(
    lines: list[str], before: int, encoding: str, decimal: Decimal | None, wanted: Wanted
) -> Layout:
    candidates: list[Any] = []
    for delimiter in f",;\t|{SPACES}":
        if candidates and (candidates[0][0][:2] == (max(len(wanted.required), 1), True)):
            break  # commas give every name, and regular rows
        reader = split(lines, delimiter)
        try:
            rows, ends = zip(
                *((_uncommented(r, delimiter, wanted), reader.line_num) for r in reader),
                strict=True,
            )
        except csv.Error:
            continue
        header = find_header(rows, wanted)
        names, body = [name.strip() for name in rows[header]], rows[header + 1 :]
        regular = sum(len(row) == len(names) for row in body)
        fits = len(names) > 1 and 2 * regular >= sum(map(any, body[:20]))
        score = (
            wanted.header_score(names),
            fits,
            fits and delimiter != SPACES,
            len(names) > 1,
            regular,
            len(names),
        )
        candidates.append((score, delimiter, header, ends, names, body))
    if not candidates:
        raise csv.Error("it has no lines that can be split into fields")
    _, delimiter, header, ends, names, body = max(candidates, key=lambda candidate: candidate[0])

    skipped, units = units_rows(body)
    body = [row for row in body[skipped:] if len(row) == len(names)]
    return Layout(
        encoding,
        delimiter,
        before + ends[header + skipped],
        names,
        decimal or proven_mark(field for row in body for field in row),
        numeric_columns(body[:40]),
        units,
        declared_in(lines[: ends[header] - 1]),
    )


def _uncommented(row: list[str], delimiter: str, wanted: Wanted) -> list[str]:
    """Without the mark that makes a header a comment."""
    if not row or not row[0].startswith("#") or row[0].strip() in wanted.required:
        return row
    first = row[0].lstrip("# ")
    return [first, *row[1:]] if first else row[1:] if delimiter == SPACES else row
