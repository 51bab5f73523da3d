"""How a text table is laid out: its delimiter, header, units and decimal mark."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from cmsm.core.errors import InputError
from cmsm.data.codes import declared_in
from cmsm.data.names import WantedColumns, simplify
from cmsm.data.readers.outline import header_of, named, numeric_columns, units_rows
from cmsm.data.source import Source
from cmsm.data.values import Decimal, proven_mark

SAMPLE = 2**16  # characters
SPACES = " "  # as a delimiter, any run of spaces and tabs
_NUMBER = re.compile(r"\d{3}|\d[.,]\d")
_WORD = re.compile(r"[^\s#]\S*")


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


def detect_layout(path: Path, encoding: str, source: Source, wanted: WantedColumns) -> Layout:
    with path.open(encoding=encoding, errors="ignore") as file:
        lines = [line.rstrip("\n") for line in file.readlines(SAMPLE)]
        if not "".join(lines).strip("\ufeff \t"):
            raise InputError(f"{path.name} is empty.")
        lines[0] = lines[0].removeprefix("\ufeff")
        of_sample = partial(_of_sample, encoding, source, wanted, path.name)
        # The header may be further down: below a very long preamble, or another table.
        later = (of_sample(*sample) for sample in _further_down(file, len(lines), wanted))
        try:
            layout = of_sample(lines, 0)
        except InputError:
            if (found := next(later, None)) is None:
                raise
            return found
        if WantedColumns(wanted.required).header_score(layout.names) == len(set(wanted.required)):
            return layout
        return max(layout, next(later, layout), key=lambda each: wanted.header_score(each.names))


def _further_down(
    file: TextIO, before: int, wanted: WantedColumns
) -> Iterator[tuple[list[str], int]]:
    """Samples that start with a line of the wanted names, and the number of lines above each."""
    words = [simplify(name).partition("_")[0] for name in wanted.required]
    for number, line in enumerate(file if words else (), before):
        if all(word in line.casefold() for word in words) and not _NUMBER.search(line):
            yield [text.rstrip("\n") for text in (line, *itertools.islice(file, 200))], number


def _of_sample(
    encoding: str, source: Source, wanted: WantedColumns, origin: str, lines: list[str], before: int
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
        header, names = header_of(rows, wanted, source.columns)
        body = rows[header + 1 :]
        width = len(names if names and not source.columns else [*body, []][0])
        regular = sum(len(row) == width for row in body)
        fits = width > 1 and 2 * regular >= sum(map(any, body[:20]))
        known = wanted.header_score(names or ()) * (width == len(names or ()))
        score = known, fits, fits and delimiter != SPACES, width > 1, regular, width
        candidates.append((score, delimiter, header, (0, *ends), names, body))
    if not candidates:
        raise csv.Error("it has no lines that can be split into fields")
    score, delimiter, header, ends, names, body = max(candidates, key=lambda each: each[0])
    names, (skipped, units) = named(names, score[-1], origin), units_rows(body)
    if units and delimiter == SPACES and len(body[0]) < len(names):
        units = _by_position(*lines[header : header + 2])
    body = [row for row in body[skipped:] if len(row) == len(names)]
    return Layout(
        encoding,
        delimiter,
        before + ends[header + skipped + 1],
        names,
        source.decimal or proven_mark(field for row in body for field in row),
        numeric_columns(body[:40]),
        units,
        declared_in(lines[: max(ends[header + 1] - 1, 0)]),
    )


def _by_position(names: str, units: str) -> dict[int, str]:
    """Where only some columns have units, each is that of the nearest name."""
    middles = np.array([sum(word.span()) for word in _WORD.finditer(names)])
    return {
        int(np.abs(middles - sum(word.span())).argmin()): word[0].strip("[]()")
        for word in _WORD.finditer(units)
    }


def _uncommented(row: list[str], delimiter: str, wanted: WantedColumns) -> list[str]:
    """Without the mark that makes a header a comment, or a label such as `data_fields:`."""
    if not row or not row[0].startswith("#") or row[0].strip() in wanted.required:
        return row
    first = row[0].lstrip("# ")
    row = [first, *row[1:]] if first else row[1:] if delimiter == SPACES else row
    return row[1:] if delimiter == SPACES and row and row[0].endswith(":") else row
