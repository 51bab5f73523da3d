"""A file's format, from its first bytes. Names mislead: Copernicus calls ZIP archives `.nc`."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from cmsm.errors import CmsmError, InputError

Format = Literal["text", "parquet", "excel", "netcdf", "netcdf-zip", "zarr"]

_SIGNATURES: dict[tuple[bytes, ...], Format] = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "netcdf",
    (b"PAR1",): "parquet",
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx",
    b"GRIB": "GRIB. Convert it to NetCDF, or open it with xarray and pass the Dataset",
}


@contextmanager
def reading(origin: object) -> Iterator[None]:
    """Report whatever a format's library raises on a damaged file as bad input."""
    try:
        yield
    except (CmsmError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {origin}: {error or type(error).__name__}") from error


def detect(path: Path) -> Format:
    if path.is_dir():
        if any((path / marker).exists() for marker in ("zarr.json", ".zgroup")):
            return "zarr"
        if any(path.rglob("*.parquet")):
            return "parquet"
        raise InputError(f"{path} is a folder that holds neither Zarr nor Parquet. Name a file.")
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    with reading(path):
        with path.open("rb") as file:
            start = file.read(8)
        if not start:
            raise InputError(f"{path.name} is empty.")
        if start.startswith(b"PK\x03\x04"):
            return _archive_format(path)
    for signature, advice in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"{path.name} is {advice}.")
    return next((kind for starts, kind in _SIGNATURES.items() if start.startswith(starts)), "text")


def netcdf_members(archive: zipfile.ZipFile) -> list[str]:
    names = sorted(archive.namelist())
    return [n for n in names if n.endswith((".nc", ".nc4")) and not n.startswith("__MACOSX")]


def _archive_format(path: Path) -> Format:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return "excel"
        if netcdf_members(archive):
            return "netcdf-zip"
    raise InputError(f"{path.name} is a ZIP archive with no NetCDF file in it. Unpack it first.")
