"""NetCDF 3 and 4, alone or in a ZIP archive."""

import mmap
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path

import netCDF4
import xarray as xr

from cmsm.core.errors import InputError
from cmsm.data.readers.formats import detect, members


def open_grids(path: Path, stack: ExitStack, lazy: bool) -> list[tuple[str, xr.Dataset]]:
    paths, zipped = [path], detect(path).zipped
    if zipped:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="cmsm-"))
        with zipfile.ZipFile(path) as archive:
            paths = [Path(archive.extract(name, folder)) for name in members(archive, zipped)]
    return [(p.name, stack.enter_context(_open(p, lazy))) for p in paths]


def _open(path: Path, lazy: bool) -> xr.Dataset:
    _refuse_truncated(path)
    chunks = "auto" if lazy else None
    return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, chunks=chunks)


def _refuse_truncated(path: Path) -> None:
    """The NetCDF library reads the lost end of a cut-off NetCDF 3 file as zeros, in silence."""
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return
        # Given the file as memory, it does refuse to read past the end.
        with (
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as memory,
            netCDF4.Dataset(path.name, memory=memory) as raw,
        ):
            raw.set_auto_maskandscale(False)
            try:
                for variable in raw.variables.values():
                    if variable.size:
                        variable[(-1,) * variable.ndim]
            except (RuntimeError, OSError):
                raise InputError(
                    f"{path.name} is shorter than its header says. Download it again."
                ) from None
