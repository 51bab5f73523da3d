"""The rows that a query asks about, read and checked against a model's columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmsm.core.card import ModelCard
from cmsm.core.errors import InputError
from cmsm.core.notices import Notice
from cmsm.data import weights as weighting
from cmsm.data.checks import sentinel_notices
from cmsm.data.names import Wanted
from cmsm.data.reading import read
from cmsm.data.source import Data
from cmsm.data.table import Table

WEIGHTS_NEED_X = "weights: They go with x, one for each row. The model's population has its own."


def wanted_by(card: ModelCard, weights: Any = None) -> Wanted:
    columns = card.columns
    required, optional = weighting.weight_columns(weights)
    if card.attends and columns.group:
        optional.append(columns.group)
    return Wanted(
        required=[*columns.inputs, *required],
        optional=optional,
        reserved=[columns.treatment.name, *(outcome.name for outcome in columns.outcomes)],
    )


def read_x(card: ModelCard, x: Data, weights: Any = None) -> Table:
    table = read(x, wanted_by(card, weights))
    if table.grid and weights is not None and hasattr(weights, "dims"):  # a DataArray
        aligned = weights.reindex(
            {d: table.grid.coords[d] for d in weights.indexes if d in table.grid.coords}
        )
        weights = aligned.variable.set_dims(table.grid.sizes).values.ravel()
    table = checked(card, table, weights)
    if len(table) == 0:
        raise InputError(f"Every cell of {table.origin} is masked: none has all the covariates.")
    return table


def checked(card: ModelCard, table: Table, weights: Any = None) -> Table:
    """The table without a grid's masked cells, and with its weights and notices."""
    notices = [*table.notices, *_unit_notices(card, table)]
    if not table.private:
        notices += sentinel_notices(table, card.columns.inputs)
    keep = _unmasked(card, table)
    kept = table.take(keep)
    if len(kept) < len(table):
        notices.append(masked_notice(len(table) - len(kept), len(table)))
    if isinstance(weights, str):
        weights = weighting.from_column(kept, weights)
    elif weights is not None:
        weights = weighting.normalised(weighting.from_values(weights, len(table)))[keep]
    return replace(kept, weights=weights, notices=tuple(notices))


def masked_notice(masked: int, cells: int) -> Notice:
    message = f"{masked:,} of {cells:,} cells lack covariates, and stay masked."
    return Notice(code="masked_cells", message=message)


def _unmasked(card: ModelCard, table: Table) -> NDArray[np.bool_]:
    """A grid has holes by nature (land, cloud, night). In a table, a hole is an error."""
    keep = np.ones(len(table), bool)
    if table.grid is None:
        return keep
    for covariate in card.columns.covariates:
        if not covariate.imputed:
            keep &= ~table.missing(covariate.name)
    return keep & ~table.blank([covariate.name for covariate in card.columns.covariates])


def _unit_notices(card: ModelCard, table: Table) -> list[Notice]:
    notices = []
    for covariate in card.columns.covariates:
        units = table.attributes.get(covariate.name, {}).get("units")
        if units and covariate.units and units != covariate.units:
            message = (
                f'"{covariate.name}" is in {units} here, but the model learnt it in '
                f"{covariate.units}. Nothing was converted."
            )
            notices.append(Notice(code="units_differ", message=message))
    return notices
