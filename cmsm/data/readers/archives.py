"""Compressed files, which are unpacked to a scratch folder and then read as any other."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import weakref
import zipfile
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from cmsm.core.errors import InputError, reading
from cmsm.data.readers.formats import ARCHIVE, detect

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
FOLD, ANY_BYTES = 200, 10**9  # a file may unpack to so many times its size, or else to so much
SETTING = "CMSM_UNPACK_BYTES"


class Unpacked:
    """The readable files within some paths. The scratch folder lasts as long as this does."""

    def __init__(self, paths: list[Path]) -> None:
        self._folder: Path | None = None
        try:
            self.members = [self._within(path) for path in paths]  # for each of the paths
        except BaseException:  # a notebook keeps the traceback, and this with it
            if self._folder:
                _remove(self._folder, os.getpid())
            raise
        self.files = [file for members in self.members for file in members]

    def _within(self, path: Path) -> list[Path]:
        allowance = _Allowance(path)
        members = self._unpacked(path, allowance) if detect(path) is ARCHIVE else [path]
        for workbook in (member for member in members if detect(member).zipped):
            with reading(workbook.name), zipfile.ZipFile(workbook) as archive:
                allowance.spend_on(archive)
        return members

    def _unpacked(self, path: Path, allowance: "_Allowance") -> list[Path]:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="cmsm-"))
            weakref.finalize(self, _remove, self._folder, os.getpid())
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        with reading(path.name), path.open("rb") as file:
            if opener := _STREAMS.get(file.read(2)):
                with opener(path) as stream, (folder / path.name).open("wb") as out:
                    while block := stream.read(2**20):
                        allowance.spend(len(block))
                        out.write(block)
                return [folder / path.name]
            with zipfile.ZipFile(path) as archive:
                allowance.spend_on(archive)
                names = [n for n in sorted(archive.namelist()) if "__MACOSX" not in n]
                files = [Path(archive.extract(name, folder)) for name in names]
        if any((folder / mark).exists() for mark in ("zarr.json", ".zgroup")):
            return [folder]
        kinds = {}
        for member in (file for file in files if file.is_file()):
            with suppress(InputError):  # notes and pictures come along
                kinds[member] = detect(member)
        grids = [member for member, kind in kinds.items() if kind.gridded]
        if found := grids or [member for member, kind in kinds.items() if kind is not ARCHIVE]:
            return found
        raise InputError(f"{path.name} is a ZIP archive with no table or grid in it. Unpack it.")


class _Allowance:
    """What one file may unpack to, with any workbook inside it."""

    def __init__(self, path: Path) -> None:
        self._path, self._spent = path, 0

    @cached_property
    def _limit(self) -> float:
        try:
            least = float(os.environ.get(SETTING) or ANY_BYTES)
        except ValueError:
            raise InputError(f"{SETTING} must be a number of bytes, such as 2e10.") from None
        return max(least, FOLD * self._path.stat().st_size)

    def spend_on(self, archive: zipfile.ZipFile) -> None:
        """zipfile gives no more of a member than it declares."""
        self.spend(sum(member.file_size for member in archive.infolist()))

    def spend(self, size: int) -> None:
        self._spent += size
        if self._spent > self._limit:
            raise InputError(
                f"{self._path.name} unpacks to over {self._limit / 1e6:,.0f} MB, which is more "
                f"than {FOLD} times its size. If you trust it, set {SETTING} to what it may take."
            )


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker leaves its parent's files
        shutil.rmtree(folder, ignore_errors=True)
