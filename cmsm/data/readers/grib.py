"""GRIB 1 and 2. A file gives one Dataset for each kind of level."""

from contextlib import ExitStack
from pathlib import Path

import cfgrib
import xarray as xr


def open_grids(path: Path, stack: ExitStack) -> list[xr.Dataset]:
    options = {"indexpath": "", "errors": "raise"}  # no index is left beside the file
    datasets = cfgrib.open_datasets(str(path), backend_kwargs=options, decode_timedelta=False)
    return [stack.enter_context(dataset) for dataset in datasets]
