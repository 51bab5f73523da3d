"""Excel workbooks."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from cmsm.core.errors import InputError, listing, suggestion
from cmsm.data.names import Wanted
from cmsm.data.readers.layout import HEADER_ROWS, find_header, refuse_total
from cmsm.data.source import Source
from cmsm.data.table import Table
from cmsm.data.values import proven_mark


def read(path: Path, source: Source, wanted: Wanted) -> Table:
    rows = _choose(_sheets(path), source.sheet, wanted, path.name)
    header, names = _header(rows, wanted)
    body = {n: row for n, row in enumerate(rows, 1) if n > header + 1 and any(map(_text, row))}
    if body:
        refuse_total(body[max(body)][0], f"Row {max(body)} of {path.name}")
    mark = source.decimal or proven_mark(
        field for row in rows[header + 1 :][:1000] for field in row
    )
    columns, picked = {}, wanted.pick(names, path.name)
    for name, index in picked.items():
        values = [row[index] if index < len(row) else None for row in body.values()]
        columns[name] = np.array(values, dtype=object)
    places = np.array(list(body), dtype=np.int64)
    return Table.of_values(columns, path.name, places, mark, None, auxiliary=picked.auxiliary)


def _text(field: Any) -> str:
    return "" if field is None else str(field).strip()


def _header(rows: list[Any], wanted: Wanted) -> tuple[int, list[str]]:
    top = [[_text(field) for field in row] for row in rows[:HEADER_ROWS]]
    index = find_header(top, wanted)
    return index, top[index]


def _sheets(path: Path) -> dict[str, list[Any]]:
    sheets = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs record too small a size, which would lose rows
            sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    return {title: rows for title, rows in sheets.items() if rows}


def _choose(
    sheets: dict[str, list[Any]], title: str | None, wanted: Wanted, origin: str
) -> list[Any]:
    if not sheets:
        raise InputError(f"{origin} is empty.")
    if title is not None:
        if title not in sheets:
            raise InputError(f'Sheet "{title}" is not in {origin}. {suggestion(title, sheets)}')
        return sheets[title]
    scores = {name: wanted.header_score(_header(rows, wanted)[1]) for name, rows in sheets.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"{origin} has the sheets {listing(best)}. Choose one with --sheet.")
    return sheets[best[0]]
