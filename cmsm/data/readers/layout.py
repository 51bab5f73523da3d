"""How a text table is laid out: its encoding, delimiter, header row and decimal mark."""

import codecs
import csv
import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from cmsm.core.errors import InputError
from cmsm.data.names import Wanted
from cmsm.data.values import Decimal, proven_mark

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
    decimal: Decimal | None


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


def refuse_total(first: object, place: str) -> None:
    if str(first).strip().lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
        raise InputError(f"{place} looks like a row of totals, not an observation. Remove it.")


def open_bytes(path: Path) -> IO[bytes] | gzip.GzipFile:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def detect_encoding(path: Path, given: str | None) -> tuple[str, bool]:
    """The file's encoding, and whether that is only an assumption."""
    if given:
        return codecs.lookup(given).name, False
    with open_bytes(path) as file:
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


def detect_layout(path: Path, encoding: str, decimal: Decimal | None, wanted: Wanted) -> Layout:
    with open_bytes(path) as file:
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
    decimal = decimal or proven_mark(field for row in body[:-1] for field in row)
    return Layout(encoding, delimiter, line, names, decimal)
