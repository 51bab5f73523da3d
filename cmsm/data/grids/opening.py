"""A source's grids as one Dataset, without loading them."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import xarray as xr

from cmsm.core.errors import reading
from cmsm.data.grids.merging import merge
from cmsm.data.grids.selection import select
from cmsm.data.readers.formats import detect
from cmsm.data.source import Source

_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


@contextmanager
def opened(source: Source, *, lazy: bool = False) -> Iterator[xr.Dataset]:
    """The source's grids, merged and selected. `lazy` uses Dask to merge without loading."""
    with ExitStack() as stack:
        with reading(source.origin), warnings.catch_warnings():
            # These say that several fill values, or dates beyond 2262, were handled: as wanted.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            kinds = {path: detect(path) for path in source.paths}
            lazy &= len(kinds) > 1 or any(kind.zipped for kind in kinds.values())
            parts = [
                p for path in source.paths for p in kinds[path].reader.open_grids(path, stack, lazy)
            ]
            dataset = merge(parts) if parts else _decoded(source.data)
        yield select(dataset, source.select, source.origin)


def _decoded(data: Any) -> xr.Dataset:
    dataset = data.to_dataset() if isinstance(data, xr.DataArray) else data
    packed = any(_PACKING & set(variable.attrs) for variable in dataset.variables.values())
    return xr.decode_cf(dataset, decode_timedelta=False) if packed else dataset
