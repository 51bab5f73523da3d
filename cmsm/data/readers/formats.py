"""The table of formats. One is told by its content: Copernicus calls ZIP archives `.nc`.

A table's reader has `read(path, source, wanted) -> Table`, and a grid's has
`open_grids(path, stack, lazy) -> [(name, Dataset)]`. Each is slow to load, so is imported on use.
"""

import zipfile
from dataclasses import dataclass
from fnmatch import fnmatch
from importlib import import_module
from pathlib import Path
from types import ModuleType

from cmsm.core.errors import InputError, reading


@dataclass(frozen=True)
class Format:
    name: str
    module: str = ""  # in this package
    gridded: bool = False
    starts: tuple[bytes, ...] = ()  # a file's first bytes
    zipped: tuple[str, ...] = ()  # patterns, one of which a file in a ZIP archive matches
    folder: tuple[str, ...] = ()  # the same, in a folder
    advice: str = ""  # in place of a reader

    @property
    def reader(self) -> ModuleType:
        return import_module(f"{__package__}.{self.module}")


TEXT = Format("text", "delimited")
PARQUET = Format("Parquet", "parquet", starts=(b"PAR1",), folder=("**/*.parquet",))
FORMATS = (
    Format("Zarr", "zarr", True, folder=("zarr.json", ".zgroup")),
    Format("NetCDF", "netcdf", True, (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")),
    Format("Excel", "excel", zipped=("xl/workbook.xml",)),
    Format("zipped NetCDF", "netcdf", True, zipped=("*.nc", "*.nc4")),
    PARQUET,
    Format(
        "an old or password-protected Excel workbook",
        starts=(b"\xd0\xcf\x11\xe0",),
        advice="Save it as .xlsx",
    ),
    Format(
        "GRIB",
        starts=(b"GRIB",),
        advice="Convert it to NetCDF, or open it with xarray and pass the Dataset",
    ),
)


def detect(path: Path) -> Format:
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    with reading(path):
        found = _of_folder(path) if path.is_dir() else _of_file(path)
    if found.advice:
        raise InputError(f"{path.name} is {found.name}. {found.advice}.")
    return found


def members(archive: zipfile.ZipFile, patterns: tuple[str, ...]) -> list[str]:
    names = (name for name in sorted(archive.namelist()) if not name.startswith("__MACOSX"))
    return [name for name in names if any(fnmatch(name, pattern) for pattern in patterns)]


def _of_folder(path: Path) -> Format:
    for kind in FORMATS:
        if any(any(path.glob(pattern)) for pattern in kind.folder):
            return kind
    raise InputError(f"{path} is a folder that holds neither Zarr nor Parquet. Name a file.")


def _of_file(path: Path) -> Format:
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{path.name} is empty.")
    if not start.startswith(b"PK\x03\x04"):
        return next((kind for kind in FORMATS if start.startswith(kind.starts)), TEXT)
    with zipfile.ZipFile(path) as archive:
        for kind in FORMATS:
            if members(archive, kind.zipped):
                return kind
    raise InputError(f"{path.name} is a ZIP archive with no NetCDF file in it. Unpack it first.")
