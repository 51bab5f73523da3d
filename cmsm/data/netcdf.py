"""Opening NetCDF and Zarr, lazily, as one Dataset."""

import mmap
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from cmsm.data.formats import detect, netcdf_members, reading
from cmsm.data.merging import merge
from cmsm.data.selection import select
from cmsm.data.source import Source
from cmsm.errors import InputError

_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


@contextmanager
def opened(source: Source, *, lazy: bool = False) -> Iterator[xr.Dataset]:
    """The source's grids, merged and selected. `lazy` uses Dask to merge without loading."""
    with ExitStack() as stack:
        with reading(source.origin), warnings.catch_warnings():
            # These say that several fill values, or dates beyond 2262, were handled: as wanted.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            paths = [part for path in source.paths for part in _unpacked(path, stack)]
            chunks: Any = "auto" if lazy and len(paths) > 1 else None
            parts = [(p.name, stack.enter_context(_open(p, chunks))) for p in paths]
            dataset = merge(parts) if parts else _decoded(source.data)
        yield select(dataset, source.select, source.origin)


def _decoded(data: Any) -> xr.Dataset:
    dataset = data.to_dataset() if isinstance(data, xr.DataArray) else data
    packed = any(_PACKING & set(variable.attrs) for variable in dataset.variables.values())
    return xr.decode_cf(dataset, decode_timedelta=False) if packed else dataset


def _unpacked(path: Path, stack: ExitStack) -> list[Path]:
    if detect(path) != "netcdf-zip":
        return [path]
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="cmsm-"))
    with zipfile.ZipFile(path) as archive:
        return [Path(archive.extract(name, folder)) for name in netcdf_members(archive)]


def _open(path: Path, chunks: Any) -> xr.Dataset:
    options: dict[str, Any] = {"decode_timedelta": False, "chunks": chunks}
    if detect(path) == "zarr":
        return xr.open_dataset(path, engine="zarr", consolidated=False, **options)
    _refuse_truncated(path)
    return xr.open_dataset(path, engine="netcdf4", **options)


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
