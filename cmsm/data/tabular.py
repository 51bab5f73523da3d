"""Table files of any format. Several are stacked, in order."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset

from cmsm.data.cells import tidy
from cmsm.data.delimited import read_delimited
from cmsm.data.formats import detect, reading
from cmsm.data.memory import from_frame
from cmsm.data.names import Wanted
from cmsm.data.source import Source
from cmsm.data.table import Table
from cmsm.errors import InputError, listing


def read_files(source: Source, wanted: Wanted) -> Table:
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
        aside=first.aside,
        notices=tuple(notice for table in tables for notice in table.notices),
    )


def open_parquet(path: Path) -> Any:
    return pa.dataset.dataset(path, format="parquet", partitioning="hive")


def read_parquet(dataset: Any, wanted: Wanted, origin: str, rows: slice = slice(None)) -> Table:
    """Only the wanted columns are read."""
    names = dataset.schema.names
    picked = wanted.pick(names, origin)
    stored = dataset.to_table(columns=list({names[index] for index in picked.values()}))
    columns = pa.table({name: stored[names[index]] for name, index in picked.items()})
    table = from_frame(columns[rows].to_pandas(), Wanted(list(picked)), origin)
    return replace(table, aside=picked.aside)


def _read_file(path: Path, source: Source, wanted: Wanted) -> Table:
    kind = detect(path)
    with reading(path.name):
        if kind == "parquet":
            return read_parquet(open_parquet(path), wanted, path.name)
        if kind == "excel":
            from cmsm.data.excel import read_excel

            return read_excel(path, source, wanted)
        return read_delimited(path, source, wanted)
