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
from pathlib import Path
from typing import Any

from cmsm.core.errors import InputError, reading
from cmsm.data.readers.formats import ARCHIVE, detect

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}


class Unpacked:
    """The readable files within some paths. The scratch folder lasts as long as this does."""

    def __init__(self, paths: list[Path]) -> None:
        self._folder: Path | None = None
        self.members = [self._within(path) for path in paths]  # for each of the paths
        self.files = [file for members in self.members for file in members]

    def _within(self, path: Path) -> list[Path]:
        if detect(path) is not ARCHIVE:
            return [path]
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="cmsm-"))
            weakref.finalize(self, _remove, self._folder, os.getpid())
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        with reading(path.name), path.open("rb") as file:
            if opener := _STREAMS.get(file.read(2)):
                with opener(path) as stream, (folder / path.name).open("wb") as out:
                    shutil.copyfileobj(stream, out)
                return [folder / path.name]
            with zipfile.ZipFile(path) as archive:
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


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker leaves its parent's files
        shutil.rmtree(folder, ignore_errors=True)
