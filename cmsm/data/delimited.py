"""CSV and its relatives, as spreadsheets and people save them."""

import codecs
import csv
import gzip
import io
import itertools
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from cmsm.data import cells
from cmsm.data.names import Wanted
from cmsm.data.source import Source
from cmsm.data.table import Table
from cmsm.errors import InputError
from cmsm.notices import Notice

SAMPLE_BYTES = 2**16
HEADER_ROWS = 100  # how far down a header is looked for
LEGACY = "cp1252"
_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    header_line: int  # from 1
    names: list[str]
    decimal: cells.Decimal | None


def read_delimited(path: Path, source: Source, wanted: Wanted) -> Table:
    encoding, assumed = _encoding(path, source.encoding)
    layout = _layout(path, encoding, source.decimal, wanted)
    picked = wanted.pick(layout.names, path.name)
    texts, lines = _parse(path, layout, sorted({0, *picked.values()}))

    filled = _filled(texts)
    if not filled.all():  # a row is blank only if the columns that were not read are too
        filled = _filled(_parse(path, layout, list(range(len(layout.names))))[0])
        texts, lines = texts.filter(filled), lines[filled]
    if len(lines):
        refuse_total(texts["0"][-1].as_py(), f"Line {lines[-1]} of {path.name}")

    columns = {name: _column(texts[str(index)], name, layout) for name, index in picked.items()}
    message = f"{path.name} is not UTF-8, and was read as Windows-1252. --encoding names another."
    notices = (Notice(code="assumed_encoding", message=message),) if assumed else ()
    return Table(columns, path.name, lines, "line", aside=picked.aside, notices=notices)


def find_header(rows: list[list[str]], wanted: Wanted) -> int:
    """Skip titles: find the first row with the most wanted names, else the first full row."""
    scores = [(wanted.header_score(row), sum(map(bool, row))) for row in rows[:HEADER_ROWS]]
    best = max(score for score, _ in scores)
    if best:
        return next(i for i, (score, _) in enumerate(scores) if score == best)
    fullest = max(size for _, size in scores)
    return next(
        i for i, (_, size) in enumerate(scores) if size >= max(fullest - 1, min(fullest, 2))
    )


def refuse_total(first_cell: object, place: str) -> None:
    if str(first_cell).strip().lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
        raise InputError(f"{place} looks like a row of totals, not an observation. Remove it.")


def _open(path: Path) -> IO[bytes] | gzip.GzipFile:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def _encoding(path: Path, given: str | None) -> tuple[str, bool]:
    """The file's encoding, and whether that is only an assumption."""
    if given:
        return codecs.lookup(given).name, False
    with _open(path) as file:
        block = file.read(SAMPLE_BYTES)
        for marks, encoding in _MARKS.items():
            if block.startswith(marks):
                return encoding, False
        for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if block[offset::2].count(0) > len(block) / 4 > 8 * block[1 - offset :: 2].count(0):
                return encoding, False
        if b"\0" in block:
            raise InputError(f"{path.name} is not text, Parquet, Excel, NetCDF or Zarr.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(2**22)
        except UnicodeDecodeError:
            text = block.decode(errors="replace")
            if (strays := text.count("\ufffd")) < sum(
                ord(letter) > 127 for letter in text
            ) - strays:
                raise InputError(
                    f"{path.name} is UTF-8 mixed with other bytes. Save it again in one encoding, "
                    "or name its encoding with --encoding."
                ) from None
            return LEGACY, True
    return "utf-8", False


def _layout(path: Path, encoding: str, decimal: cells.Decimal | None, wanted: Wanted) -> Layout:
    with _open(path) as file:
        sample = file.read(SAMPLE_BYTES) + file.readline()
    text = sample.decode(encoding, errors="ignore").removeprefix("\ufeff")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if not text.strip():
        raise InputError(f"{path.name} is empty.")

    candidates = []
    for delimiter in ",;\t|":
        reader = csv.reader(
            (f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True
        )
        rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        header = find_header(list(rows), wanted)
        names, body = [name.strip() for name in rows[header]], rows[header + 1 :]
        regular = sum(len(row) == len(names) for row in body)
        score = wanted.header_score(names), len(names) > 1, regular, len(names)
        candidates.append((score, delimiter, ends[header], names, body))
    _, delimiter, line, names, body = max(candidates, key=lambda candidate: candidate[0])

    # The sample's last row may have been cut short.
    decimal = decimal or cells.proven_mark(cell for row in body[:-1] for cell in row)
    return Layout(encoding, delimiter, line, names, decimal)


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
        with _open(path) as file:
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
    """The line on which each record starts: its number, unless some cell spans lines.

    A stray quote makes such a cell out of all the rows after it, which Arrow does not mind.
    """
    with _open(path) as file:
        breaks, last = 0, b""
        while block := file.read(2**22):
            breaks, last = breaks + block.count(b"\n"), block
    if breaks + (not last.endswith(b"\n")) == layout.header_line + len(records):
        return records
    with _open(path) as file, io.TextIOWrapper(file, layout.encoding, newline="") as text:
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


def _column(texts: pa.ChunkedArray, name: str, layout: Layout) -> NDArray[Any]:
    usual: cells.Decimal | None = None if layout.delimiter == ";" else "."
    # Arrow converts plain numbers far faster than `cells.tidy`, which settles everything else.
    plain, mark = pc.utf8_trim_whitespace(texts), layout.decimal or usual
    if mark == "." or (mark == "," and not pc.any(pc.match_substring(plain, ".")).as_py()):
        missing = pc.is_in(pc.ascii_lower(plain), pa.array(sorted(cells.MISSING)))
        plain = pc.if_else(
            missing, None, pc.replace_substring(plain, ",", ".") if mark == "," else plain
        )
        with suppress(pa.ArrowInvalid):
            numbers = pc.cast(plain, pa.float64()).to_numpy()
            if not (np.abs(numbers) >= 2**53).any():
                return numbers
    return cells.tidy(texts.to_numpy(), name, layout.decimal, usual=usual)
