"""Table files of any format. Several are stacked, in order."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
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
        categorical=first.categorical,
        notices=tuple(notice for table in tables for notice in table.notices),
    )


def open_parquet(path: Path) -> Any:
    return pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")


def parquet_columns(dataset: Any, wanted: Wanted, origin: str) -> list[str]:
    names = dataset.schema.names
    keep = {*wanted.pick(names, origin).values()}
    return [names[index] for index in sorted(keep)]


def from_arrow(columns: Any, wanted: Wanted, origin: str) -> Table:
    """A table from the columns that `parquet_columns` chose."""
    if wanted.all_but is not None:
        wanted = replace(wanted, all_but=())
    return from_frame(columns.to_pandas(ignore_metadata=True), wanted, origin)


def _read_file(path: Path, source: Source, wanted: Wanted) -> Table:
    kind = detect(path)
    with reading(path.name):
        if kind == "parquet":
            dataset = open_parquet(path)
            columns = dataset.to_table(columns=parquet_columns(dataset, wanted, path.name))
            return from_arrow(columns, wanted, path.name)
        if kind == "excel":
            from cmsm.data.excel import read_excel

            return read_excel(path, source, wanted)
        return read_delimited(path, source, wanted)
