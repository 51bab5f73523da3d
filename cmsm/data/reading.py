"""The door through which all data comes in."""

import sys
from pathlib import Path

import numpy as np

from cmsm.core.errors import InputError, listing, reading
from cmsm.data.names import Wanted
from cmsm.data.readers.formats import detect
from cmsm.data.readers.memory import from_object
from cmsm.data.source import Data, Source, as_source
from cmsm.data.table import Table
from cmsm.data.values import tidy


def is_gridded(source: Source) -> bool:
    xarray = sys.modules.get("xarray")  # an xarray object implies that xarray is loaded
    if xarray and isinstance(source.data, xarray.Dataset | xarray.DataArray):
        return True
    gridded = {detect(path).gridded for path in source.paths}
    if len(gridded) > 1:
        raise InputError(f"{source.origin} mixes grids and tables. Give one kind or the other.")
    return gridded == {True}


def read(data: Data, wanted: Wanted) -> Table:
    source = as_source(data)
    if is_gridded(source):
        from cmsm.data.grids.flatten import flatten
        from cmsm.data.grids.opening import opened

        with opened(source) as dataset:
            table = flatten(dataset, wanted, source.origin)
    elif source.select:
        raise InputError(f"{source.origin} is a table, and select is for grids. Use where instead.")
    elif source.paths:
        table = _stacked(source, wanted)
    else:
        table = from_object(source.data, wanted, source.origin)
    return table.not_empty()


def _read_file(path: Path, source: Source, wanted: Wanted) -> Table:
    reader = detect(path).reader
    with reading(path.name):
        return reader.read(path, source, wanted)


def _stacked(source: Source, wanted: Wanted) -> Table:
    first, *others = tables = [_read_file(path, source, wanted) for path in source.paths]
    if not others:
        return first
    for table in others:
        if odd := sorted(set(first.columns) ^ set(table.columns)):
            raise InputError(
                f"{first.origin} and {table.origin} cannot be stacked: only one has {listing(odd)}."
            )
    return Table(
        {n: tidy(np.concatenate([t.columns[n] for t in tables]), n, ".") for n in first.columns},
        source.origin,
        np.arange(sum(map(len, tables))),
        calendars={name: kind for table in tables for name, kind in table.calendars.items()},
        categorical=first.categorical,
        auxiliary=first.auxiliary,
        notices=tuple(notice for table in tables for notice in table.notices),
    )
