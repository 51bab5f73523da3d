"""The rows that a query asks about, read and checked against a model's columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmsm.core.arms import Among
from cmsm.core.arrays import Index
from cmsm.core.card import ModelCard
from cmsm.core.dates import dated_by
from cmsm.core.errors import InputError, listing, reading
from cmsm.core.notices import Notice
from cmsm.data import weights as weighting
from cmsm.data.encoding import dose_values
from cmsm.data.names import WantedColumns
from cmsm.data.periods import with_periods
from cmsm.data.readers.memory import by_label
from cmsm.data.reading import read
from cmsm.data.source import Data
from cmsm.data.table import Grid, Table, label

MEAN_OVER_NEEDS_A_GRID = "mean_over names dimensions of a grid. For a table, use by."


@dataclass(frozen=True)
class Asked:
    """What a question wants of its rows, beyond the model's covariates."""

    weights: Any = None
    by: str | None = None
    doses: bool = False
    per_row: bool = False
    mean_over: tuple[str, ...] = ()
    part: bool = False  # of a population: its weights stay as they are, and may all be 0
    among: Among | None = None  # only the rows of this arm count

    def columns(self, card: ModelCard) -> list[str]:
        treatment = card.columns.treatment
        return [
            *([] if self.by is None else [self.by]),
            *[treatment.name] * bool(self.doses or (self.among and treatment.arm(self.among))),
        ]

    def check_without_x(self) -> None:
        if self.weights is not None:
            raise InputError(
                "weights: They go with x, one for each row. The model's population has its own."
            )
        if self.per_row:
            raise InputError("per_row needs the rows to answer for. Give x (--data).")


def wanted_by(card: ModelCard, asked: Asked) -> WantedColumns:
    columns = card.columns
    required, optional = weighting.weight_columns(asked.weights)
    if card.attends and columns.group:
        optional.append(columns.group)
    needed = asked.columns(card)
    if dated := dated_by(asked.by):  # unless a column has the very name
        optional += [needed.pop(0), dated]
    lacking = [covariate.name for covariate in columns.covariates if covariate.optional]
    levels = {c.name: c.levels for c in columns.covariates if c.levels}
    if (arms := columns.treatment.arms) and arms.treated.label != label(arms.treated.dose):  # words
        levels[columns.treatment.name] = [arm.label for arm in arms.both]
    return WantedColumns(
        required=[*(name for name in columns.inputs if name not in lacking), *required, *needed],
        optional=[*optional, *lacking, *columns.structure.date_parts],
        reserved=[columns.treatment.name, *(outcome.name for outcome in columns.outcomes)],
        numeric=[columns.treatment.name, *required, *columns.plain_numbers],
        levels=levels,
        identifiers=[*filter(None, [columns.group]), *columns.structure.keys],
    )


def read_x(card: ModelCard, x: Data, asked: Asked) -> Table:
    table, weights = read(x, wanted_by(card, asked)), asked.weights
    if table.index is not None and hasattr(weights, "iloc"):  # a Series
        weights = by_label(weights, table.index, "weights")
    if table.grid and weights is not None and hasattr(weights, "dims"):  # a DataArray
        weights = _on_grid(weights, table.grid)
    table = checked(card, table, replace(asked, weights=weights))
    if len(table) == 0:
        raise InputError(f"Every cell of {table.origin} is masked: none has all the covariates.")
    if not asked.mean_over:
        return table
    if table.grid is None:
        raise InputError(MEAN_OVER_NEEDS_A_GRID)
    grid = table.grid.without(asked.mean_over)
    return replace(table, grid=grid, places=moved(table.places, table.grid.sizes, grid.sizes))


def _on_grid(weights: Any, grid: Grid) -> Any:
    if odd := [dim for dim in weights.dims if dim not in grid.sizes]:
        raise InputError(f"weights has the dimensions {listing(odd)}, which x lacks.")
    with reading("weights"):
        aligned = weights.reindex({d: grid.coords[d] for d in weights.indexes if d in grid.coords})
        return aligned.variable.set_dims(grid.sizes).values.ravel()


def moved(
    places: Index, source: dict[str, int], target: dict[str, int], region: Mapping[str, slice] = {}
) -> Index:
    """Cells of one grid in another, of which it is a `region`, or which lacks some dimensions."""
    indices = dict(zip(source, np.unravel_index(places, tuple(source.values())), strict=True))
    shifted = [indices[dim] + (region[dim].start if region else 0) for dim in target]
    return np.asarray(np.ravel_multi_index(shifted, tuple(target.values())))


def checked(card: ModelCard, table: Table, asked: Asked) -> Table:
    """The table without a grid's masked cells, and with its weights and notices."""
    notices, weights = [*table.notices, *_unit_notices(card, table)], asked.weights
    if asked.by and dated_by(asked.by):
        table = with_periods(table, asked.by)
    keep = _unmasked(card, table)
    kept = table.take(keep)
    if len(kept) < len(table):
        notices.append(masked_notice(len(table) - len(kept), len(table)))
    if isinstance(weights, str):
        weights = weighting.from_column(kept, weights)
    elif weights is not None:
        weights = weighting.from_values(weights, len(table))
        weights = (weights if asked.part else weighting.normalised(weights))[keep]
    if asked.doses or asked.among:  # a row that is left out still serves as context
        treatment = card.columns.treatment
        name, doses = treatment.name, dose_values(kept, treatment.name, treatment.arms)
        weights = np.ones(len(kept)) if weights is None else weights
        if (lacking := np.isnan(doses) & (weights > 0)).any():
            message = f'{lacking.sum():,} of {len(kept):,} rows lack "{name}", and are left out.'
            notices.append(Notice(code="rows_without_dose", message=message))
            weights = weights * ~lacking
        if asked.among:
            weights = weights * (doses == treatment.arm(asked.among).dose)
    return replace(kept, weights=weights, notices=tuple(notices), narrowed=bool(asked.among))


def masked_notice(masked: int, cells: int) -> Notice:
    message = f"{masked:,} of {cells:,} cells lack covariates, and stay masked."
    return Notice(code="masked_cells", message=message)


def _unmasked(card: ModelCard, table: Table) -> NDArray[np.bool_]:
    """A grid has holes by nature (land, cloud, night). In a table, a hole is an error."""
    keep = np.ones(len(table), bool)
    if table.grid is None:
        return keep
    covariates = [covariate for covariate in card.columns.covariates if not covariate.optional]
    for covariate in covariates:
        if not covariate.imputed:
            keep &= ~table.missing(covariate.name)
    return keep & ~table.blank([covariate.name for covariate in covariates])


def _unit_notices(card: ModelCard, table: Table) -> list[Notice]:
    notices = []
    for covariate in (*card.columns.covariates, card.columns.treatment):
        units = table.units(covariate.name)
        if units and covariate.units and units != covariate.units:
            message = (
                f'"{covariate.name}" is in {units} here, but the model learnt it in '
                f"{covariate.units}. Nothing was converted."
            )
            notices.append(Notice(code="units_differ", message=message))
    return notices
