"""Cutting a data set into parts that fit in memory, without cutting a transformer's groups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.util import find_spec
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.dataset

from cmsm.core.card import ModelCard
from cmsm.core.errors import InputError, reading
from cmsm.core.notices import Notice, merged
from cmsm.data.asked import Asked, checked, masked_notice, wanted_by
from cmsm.data.grids.flatten import flatten, locate
from cmsm.data.interpretation import interpreted
from cmsm.data.names import WantedColumns
from cmsm.data.opening import opened
from cmsm.data.readers.archives import Unpacked
from cmsm.data.readers.formats import PARQUET, detect
from cmsm.data.readers.parquet import open_parquet, read_parquet
from cmsm.data.reading import is_gridded
from cmsm.data.source import Data, Source, as_source
from cmsm.data.table import Grid, Table

DEFAULT_ROWS = 100_000
LARGEST_TANGLE = 2_000_000  # rows that interleaved groups may force into one part


@dataclass(frozen=True)
class GridPart:
    source: Source
    region: dict[str, slice]  # of the whole grid
    sliced: bool  # whether `source` is already that region alone

    def __len__(self) -> int:
        return math.prod(span.stop - span.start for span in self.region.values())

    def read(self, wanted: WantedColumns) -> Table:
        with opened(
            self.source, _unpacked(self.source), wanted, lazy=find_spec("dask") is not None
        ) as dataset:
            table = flatten(
                dataset if self.sliced else dataset.isel(self.region), wanted, self.source.origin
            )
        return interpreted(table, self.source, wanted)


@dataclass(frozen=True)
class ParquetPart:
    source: Source
    schema: Any
    fragments: list[Any]  # the row groups that it touches
    skip: int  # rows of the first that belong to an earlier part
    rows: range  # of the whole table

    def __len__(self) -> int:
        return len(self.rows)

    def read(self, wanted: WantedColumns) -> Table:
        first = self.fragments[0]
        dataset = pyarrow.dataset.FileSystemDataset(
            self.fragments, self.schema, first.format, first.filesystem
        )
        with reading(self.source.origin):
            table = read_parquet(
                dataset, wanted, self.source.origin, slice(self.skip, self.skip + len(self.rows))
            )
        return interpreted(
            replace(table, places=table.places + self.rows.start), self.source, wanted
        )


Part = GridPart | ParquetPart


class Tally(NamedTuple):
    """What there is to say of one part's rows."""

    cells: int
    rows: int  # the cells that are not masked
    notices: list[Notice]


def read_part(card: ModelCard, part: Part, asked: Asked) -> tuple[Table, Tally]:
    """The table has no notices, which `told` gives for all the parts at once."""
    whole = part.read(wanted_by(card, asked))
    table = checked(card, whole, asked)
    notices = [notice for notice in table.notices if notice["code"] != "masked_cells"]
    return replace(table, notices=()), Tally(len(whole), len(table), notices)


def told(tallies: Sequence[Tally]) -> list[Notice]:
    cells, rows = sum(tally.cells for tally in tallies), sum(tally.rows for tally in tallies)
    masked = [masked_notice(cells - rows, cells)] if rows < cells else []
    return merged([tally.notices for tally in tallies]) + masked


def _unpacked(source: Source) -> Unpacked:
    """Once for all the parts that a process reads, unless a file changes."""
    return _latest(tuple((p, p.stat().st_mtime_ns if p.exists() else 0) for p in source.paths))


@lru_cache(1)
def _latest(files: tuple[tuple[Path, int], ...]) -> Unpacked:
    return Unpacked([path for path, _ in files])


def partition(
    card: ModelCard,
    x: Data | None,
    wanted: WantedColumns,
    rows: int | None,
    uncut: Sequence[str] = (),
) -> tuple[list[Part], Grid | None]:
    """The parts, and the whole grid if the data is on one. Its `uncut` dimensions stay whole."""
    if rows is not None and not (isinstance(rows, int | np.integer) and rows >= 1):
        raise InputError("chunk_rows must be a whole number, 1 or more.")
    source = as_source({} if x is None else x)
    if source.paths:  # workers have working folders of their own
        source = replace(source, data=[path.resolve() for path in source.paths])
    group = card.columns.group if card.attends else None
    if is_gridded(source, _unpacked(source)):
        return _grid_parts(source, wanted, group, rows or DEFAULT_ROWS, uncut)
    if len(source.paths) == 1 and detect(source.paths[0]) is PARQUET and not source.select:
        with reading(source.origin):
            return list(_parquet_parts(source, wanted, group, rows or DEFAULT_ROWS)), None
    raise InputError(
        "Reading in chunks needs x (--data) to be Zarr, NetCDF, an xarray Dataset, or one Parquet "
        "file or folder. Convert other tables to Parquet."
    )


def _cuts(total: int, size: int, groups: Iterator[Any] | None, unit: int = 1) -> list[int]:
    """Boundaries about `size` apart. With `groups`, given in batches, none falls inside a group."""
    if groups is None:
        return [*range(0, total, size), total]
    spans: dict[Any, tuple[int, int]] = {}
    seen = 0
    for batch in groups:
        for row, group in enumerate(batch, seen):
            spans[group] = spans.get(group, (row, row))[0], row + 1
        seen += len(batch)
    cuts, reach = [0], 0
    for start, stop in spans.values():  # in order of first appearance
        if start >= reach and start > cuts[-1] and stop - cuts[-1] > size:
            cuts.append(start)
        reach = max(reach, stop)
    if max(np.diff([*cuts, total])) > max(size, LARGEST_TANGLE // unit):
        raise InputError("The groups are spread all through the data. Sort it by group first.")
    return [*cuts, total]


def _grid_parts(
    source: Source, wanted: WantedColumns, group: str | None, rows: int, uncut: Sequence[str]
) -> tuple[list[Part], Grid]:
    with opened(source, _unpacked(source), wanted, lazy=find_spec("dask") is not None) as dataset:
        variables, grid, _ = locate(dataset, wanted, source.origin)
        cuts = {dim: [0, size] for dim, size in grid.sizes.items()}
        if grid.cells == 0:
            raise InputError(f"There are no rows in {source.origin}.")
        if group is None:
            free = grid.without(uncut)
            inner = grid.cells // free.cells
            for dim, size in reversed(free.sizes.items()):
                cuts[dim] = _cuts(size, max(1, rows // inner), None)
                inner *= size
        elif group in variables and variables[group].ndim == 1:
            dim = str(variables[group].dims[0])
            inner = math.prod(size for other, size in grid.sizes.items() if other != dim)
            labels = iter([variables[group].values.tolist()])
            if dim not in uncut:
                cuts[dim] = _cuts(grid.sizes[dim], max(1, rows // inner), labels, inner)

        parts: list[Part] = []
        for spans in product(*map(pairwise, cuts.values())):
            region = {dim: slice(*span) for dim, span in zip(cuts, spans, strict=True)}
            piece = (
                source if source.paths else replace(source, data=dataset.isel(region), select={})
            )
            parts.append(GridPart(piece, region, sliced=not source.paths))
    return parts, grid


def _parquet_parts(
    source: Source, wanted: WantedColumns, group: str | None, rows: int
) -> Iterator[Part]:
    dataset = open_parquet(source.paths[0])
    names = dataset.schema.names
    picked = wanted.pick(names, source.origin)
    fragments = [piece for file in dataset.get_fragments() for piece in file.split_by_row_group()]
    starts = np.cumsum([0, *(fragment.row_groups[0].num_rows for fragment in fragments)])
    total = int(starts[-1])
    if total == 0:
        raise InputError(f"There are no rows in {source.origin}.")
    if group is None:
        cuts = _cuts(total, rows, None)
    elif group in picked:
        columns = [names[picked[group]]]
        labels = (
            f.to_table(schema=dataset.schema, columns=columns)[0].to_pylist() for f in fragments
        )
        cuts = _cuts(total, rows, labels)
    else:
        cuts = [0, total]
    for start, stop in pairwise(cuts):
        first, last = starts.searchsorted(start, side="right") - 1, starts.searchsorted(stop)
        skip = start - int(starts[first])
        yield ParquetPart(source, dataset.schema, fragments[first:last], skip, range(start, stop))
