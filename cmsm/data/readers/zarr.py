"""Zarr stores."""

from contextlib import ExitStack
from pathlib import Path

import xarray as xr


def open_grids(path: Path, stack: ExitStack, lazy: bool) -> list[tuple[str, xr.Dataset]]:
    chunks = "auto" if lazy else None
    dataset = xr.open_dataset(
        path, engine="zarr", consolidated=False, decode_timedelta=False, chunks=chunks
    )
    return [(path.name, stack.enter_context(dataset))]
