"""The door through which all data comes in."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from cmsm.data.cells import Decimal
from cmsm.data.names import Wanted
from cmsm.data.table import Table
from cmsm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Source:
    """Data, with how to read it. It is accepted wherever a path is.

    `select` picks from a grid by coordinate: `{"level": 850, "time": "2000..2010"}`. `decimal`,
    `encoding` and `sheet` settle what a text file or a workbook leaves open.
    """

    data: "PathLike | Sequence[PathLike] | xr.Dataset"
    select: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    decimal: Decimal | None = field(default=None, kw_only=True)
    encoding: str | None = field(default=None, kw_only=True)
    sheet: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'The decimal mark is "." or ",", not "{self.decimal}".')

    @property
    def paths(self) -> list[Path]:
        """The files to read; none where the data is already in memory."""
        items: Any = self.data if isinstance(self.data, list | tuple) else [self.data]
        if all(isinstance(item, str | os.PathLike) for item in items):
            return [Path(item).expanduser() for item in items]
        return []

    @property
    def origin(self) -> str:
        return " + ".join(path.name for path in self.paths) or "the data"


Data: TypeAlias = Union[
    Source,
    PathLike,
    Sequence[PathLike],
    "pd.DataFrame",
    "xr.Dataset",
    Mapping[str, Any],
    Sequence[Mapping[str, Any]],
]


def as_source(data: Data) -> Source:
    return data if isinstance(data, Source) else Source(data)  # type: ignore[arg-type]


def is_gridded(source: Source) -> bool:
    from cmsm.data.formats import detect

    xarray = sys.modules.get("xarray")  # an xarray object implies that xarray is loaded
    if xarray and isinstance(source.data, xarray.Dataset | xarray.DataArray):
        return True
    gridded = {detect(path) in ("netcdf", "netcdf-zip", "zarr") for path in source.paths}
    if len(gridded) > 1:
        raise InputError(f"{source.origin} mixes grids and tables. Give one kind or the other.")
    return gridded == {True}


def read(data: Data, wanted: Wanted) -> Table:
    """Read the wanted columns. Each reader is imported on use: they are slow to load."""
    source = as_source(data)
    if is_gridded(source):
        from cmsm.data.gridded import flatten
        from cmsm.data.netcdf import opened

        with opened(source) as dataset:
            table = flatten(dataset, wanted, source.origin)
    elif source.select:
        raise InputError(f"{source.origin} is a table, and select is for grids. Use where instead.")
    elif source.paths:
        from cmsm.data.tabular import read_files

        table = read_files(source, wanted)
    else:
        from cmsm.data.memory import from_object

        table = from_object(source.data, wanted, source.origin)
    return table.not_empty()
