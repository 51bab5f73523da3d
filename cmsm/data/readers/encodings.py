"""Which encoding a text file is in."""

import codecs
from pathlib import Path

from cmsm.core.errors import InputError

SAMPLE_BYTES = 2**16
LEGACY = "cp1252"
_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}


def detect_encoding(path: Path, given: str | None) -> tuple[str, bool]:
    """The file's encoding, and whether that is only an assumption."""
    if given:
        return codecs.lookup(given).name, False
    with path.open("rb") as file:
        block = file.read(SAMPLE_BYTES)
        for marks, encoding in _MARKS.items():
            if block.startswith(marks):
                return encoding, False
        for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if block[offset::2].count(0) > len(block) / 4 > 8 * block[1 - offset :: 2].count(0):
                return encoding, False
        if b"\0" in block:
            raise InputError(f"{path.name} is not text, nor any format that cmsm knows.")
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
