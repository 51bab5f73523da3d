"""CSV and its relatives, as spreadsheets and people save them."""

import csv
import io
import itertools
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from cmsm.core.errors import InputError
from cmsm.core.notices import Notice
from cmsm.data.names import Wanted
from cmsm.data.readers.layout import (
    Layout,
    detect_encoding,
    detect_layout,
    open_bytes,
    refuse_total,
)
from cmsm.data.source import Source
from cmsm.data.table import Table
from cmsm.data.values import MISSING, Decimal


def read(path: Path, source: Source, wanted: Wanted) -> Table:
    encoding, assumed = detect_encoding(path, source.encoding)
    layout = detect_layout(path, encoding, source.decimal, wanted)
    picked = wanted.pick(layout.names, path.name)
    texts, lines = _parse(path, layout, sorted({0, *picked.values()}))

    filled = _filled(texts)
    if not filled.all():  # a row is blank only if the columns that were not read are too
        filled = _filled(_parse(path, layout, list(range(len(layout.names))))[0])
        texts, lines = texts.filter(filled), lines[filled]
    if len(lines):
        refuse_total(texts["0"][-1].as_py(), f"Line {lines[-1]} of {path.name}")

    usual: Decimal | None = None if layout.delimiter == ";" else "."
    mark = layout.decimal or usual
    columns = {name: _column(texts[str(index)], mark) for name, index in picked.items()}
    message = f"{path.name} is not UTF-8, and was read as Windows-1252. --encoding names another."
    notices = (Notice(code="assumed_encoding", message=message),) if assumed else ()
    return Table.of_values(
        columns,
        path.name,
        lines,
        layout.decimal,
        usual,
        place_word="line",
        auxiliary=picked.auxiliary,
        notices=notices,
    )


def _parse(path: Path, layout: Layout, indices: list[int]) -> tuple[pa.Table, NDArray[np.int64]]:
    """The given columns as text, named by index, and the line of each row."""
    names = [str(index) for index in range(len(layout.names))]
    skipped: list[int] = []
    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        if row.text.strip(f" \t\x1a{layout.delimiter}"):
            ragged.append(row)
            return "error"
        skipped.append(row.number)
        return "skip"

    try:
        with open_bytes(path) as file:
            texts = pa.csv.read_csv(
                file,
                pa.csv.ReadOptions(
                    use_threads=False,  # with threads, a ragged row's number is not known
                    skip_rows=layout.header_line,
                    column_names=names,
                    encoding=layout.encoding,
                ),
                pa.csv.ParseOptions(
                    delimiter=layout.delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=on_ragged,
                ),
                pa.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[index] for index in indices],
                ),
            )
    except pa.ArrowInvalid as error:
        if ragged:
            raise InputError(
                f"Line {ragged[0].number} of {path.name} has {ragged[0].actual_columns} fields "
                f"where the header has {len(names)}. Mend or remove it; a value that holds "
                f"{layout.delimiter!r} needs quotes."
            ) from None
        if "Empty CSV" in str(error) or "Could not skip" in str(error):
            raise InputError(f"There are no rows in {path.name}.") from None
        raise
    records = layout.header_line + 1 + np.arange(len(texts) + len(skipped))
    return texts, _lines(path, layout, records)[~np.isin(records, skipped)]


def _lines(path: Path, layout: Layout, records: NDArray[np.int64]) -> NDArray[np.int64]:
    """The line on which each record starts: its number, unless some field spans lines.

    A stray quote makes such a field out of all the rows after it, which Arrow does not mind.
    """
    with open_bytes(path) as file:
        breaks, last = 0, b""
        while block := file.read(2**22):
            breaks, last = breaks + block.count(b"\n"), block
    if breaks + (not last.endswith(b"\n")) == layout.header_line + len(records):
        return records
    with open_bytes(path) as file, io.TextIOWrapper(file, layout.encoding, newline="") as text:
        body = itertools.islice(text, layout.header_line, None)
        reader, starts = csv.reader(body, delimiter=layout.delimiter, strict=True), [0]
        try:
            starts.extend(reader.line_num for _ in reader)
        except csv.Error:
            line = layout.header_line + 1 + starts[-1]
            raise InputError(
                f"Line {line} of {path.name} opens a quote that is not properly closed."
            ) from None
    return layout.header_line + 1 + np.array(starts[: len(records)], np.int64)


def _filled(texts: pa.Table) -> NDArray[np.bool_]:
    filled = np.zeros(len(texts), bool)
    for column in texts.columns:
        filled |= pc.not_equal(pc.utf8_trim_whitespace(column), "").to_numpy()
        if filled.all():
            break
    return filled


def _column(texts: pa.ChunkedArray, mark: Decimal | None) -> NDArray[Any]:
    """Arrow converts plain numbers far faster than `tidy`, which settles everything else."""
    plain = pc.utf8_trim_whitespace(texts)
    if mark == "." or (mark == "," and not pc.any(pc.match_substring(plain, ".")).as_py()):
        missing = pc.is_in(pc.ascii_lower(plain), pa.array(sorted(MISSING)))
        plain = pc.if_else(
            missing, None, pc.replace_substring(plain, ",", ".") if mark == "," else plain
        )
        with suppress(pa.ArrowInvalid):
            numbers = pc.cast(plain, pa.float64()).to_numpy()
            if not (np.abs(numbers) >= 2**53).any():
                return numbers
    return texts.to_numpy()
