"""From a `Table` to `Rows`: the one encoding, which training and queries share."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmsm.core import dates
from cmsm.core.arms import Arms
from cmsm.core.arrays import Floats, Index
from cmsm.core.columns import Covariate, Position, Schema, compress, expand
from cmsm.core.errors import InputError, listing, suggestion
from cmsm.data.geography import wrapped
from cmsm.data.periods import dated_by, periods
from cmsm.data.rows import Rows
from cmsm.data.table import Table, label

FEW_ROWS = 256


def encode(columns: Schema, table: Table) -> Rows:
    x = np.empty((len(table), columns.width), np.float32)
    done = _encode_plain_numbers(columns, table, x) if len(table) <= FEW_ROWS else ()
    for start, covariate in zip(columns.starts, columns.covariates, strict=False):
        if covariate.name not in done:
            _encode(covariate, table, x[:, start : start + covariate.width])
    if position := columns.position:
        with np.errstate(over="ignore"):
            places = (points(position, table) - position.center) / position.scale
        x[:, columns.starts[-1] :] = places.clip(-1e3, 1e3)
    group = columns.group
    return Rows(x, group_codes(table, group) if group and group in table.columns else None)


def covariate_values(covariate: Covariate, table: Table) -> Floats:
    """Checked numbers, or indices into its levels, with NaN where missing."""
    name = covariate.name
    values = table.numbers(name) if covariate.levels is None else _codes(covariate, table)
    if not covariate.imputed:
        remedy = "Training had no missing values there, so fill it in or leave the row out."
        table.refuse(name, np.isnan(values), "is missing", remedy)
    if covariate.calendar and "hour" in covariate.cycles and name in table.calendars:
        return dates.converted(values, table.calendars[name], covariate.calendar)
    return values if covariate.west is None else wrapped(values, covariate.west)


def dose_values(table: Table, name: str, arms: Arms | None) -> Floats:
    """Checked numbers, with NaN where missing. An arm may be given by its label or its dose."""
    if arms is None:
        return table.numbers(name)
    present, doses = ~table.missing(name), np.full(len(table), np.nan)
    values = table.columns[name][present].tolist()
    found = {value: arms.find(label(value)) or arms.find(value) for value in set(values)}
    doses[present] = [arm.dose if (arm := found[value]) else np.inf for value in values]
    table.refuse(name, np.isinf(doses), "is neither of the arms", f"They are {arms}.")
    return doses


def points(position: Position, table: Table) -> Floats:  # [row, axis]
    axes = {name: table.numbers(name) for name in position.columns}
    for name, values in axes.items():
        table.refuse(name, np.isnan(values), "is missing", "Every row needs its position.")
    sphere = []
    if position.longitude:
        east, radius = np.deg2rad(axes.pop(position.longitude) % 360), np.ones(1)
        if position.latitude:
            north = np.deg2rad(axes.pop(position.latitude))
            radius = np.cos(north)
            sphere.append(np.sin(north))
        sphere += [radius * np.cos(east), radius * np.sin(east)]
    return np.stack([*axes.values(), *sphere], axis=1)


def decoded(columns: Schema, rows: Rows, name: str) -> NDArray[Any]:
    """One of a model's inputs as a `Table` held it, to the precision that the encoding kept."""
    dated = name not in columns.inputs and dated_by(name)
    for start, covariate in zip(columns.starts, columns.covariates, strict=False):
        if covariate.name == dated:
            x = rows.x[:, start : start + covariate.width].astype(np.float64)
            return periods(name, _moments(covariate, x), covariate.calendar)
        if covariate.name == name:
            x = rows.x[:, start : start + covariate.width].astype(np.float64)
            if covariate.levels is not None:
                return np.array([*covariate.levels, None], object)[x.argmax(1)]
            values = _rounded(covariate.center + covariate.scale * expand(x[:, 0]), covariate.scale)
            return np.where(x[:, -1] > 0, np.nan, values) if covariate.imputed else values
    position = columns.position
    if position is None or name not in position.columns:
        raise InputError(
            f'"{name}" is not a covariate of the model. {suggestion(name, columns.inputs)} '
            "For any other column, give x (--data)."
        )
    axes = (position.center + position.scale * rows.x[:, columns.starts[-1] :].astype(float)).T
    plain = [c for c in position.columns if c not in (position.longitude, position.latitude)]
    if name in plain:
        return _rounded(axes[plain.index(name)], position.scale)
    east = name == position.longitude
    angles = np.arctan2(axes[-1], axes[-2]) if east else np.arctan2(axes[-3], np.hypot(*axes[-2:]))
    return _rounded(np.rad2deg(angles), 100)


def _moments(covariate: Covariate, x: Floats) -> Floats:
    """A date's. Over many years, float32 keeps the time of year far better in the season."""
    years = covariate.center + covariate.scale * expand(x[:, 0])
    if "season" in covariate.cycles:
        phase = np.arctan2(x[:, 2], x[:, 1]) / (2 * np.pi) % 1
        years = np.round(years - phase) + phase
    else:
        years += 1e-6 * covariate.scale
    return np.where(x[:, -1] > 0, np.nan, years) if covariate.imputed else years


def _rounded(values: Floats, scale: float) -> Floats:
    return values.round(5 - math.floor(math.log10(scale))) + 0.0


def group_codes(table: Table, name: str) -> Index:
    import pandas as pd

    table.refuse(name, table.missing(name), "is missing", "Every row needs its group.")
    return pd.factorize(table.columns[name])[0].astype(np.int64)


def _encode(covariate: Covariate, table: Table, out: NDArray[np.float32]) -> None:  # [row, width]
    values = covariate_values(covariate, table)
    if covariate.levels is None:
        out[:, 0] = compress(covariate.standardise(values))
        for index, cycle in enumerate(covariate.cycles):
            angles = 2 * np.pi * dates.phase(values, cycle, covariate.calendar or dates.GREGORIAN)
            out[:, 1 + 2 * index], out[:, 2 + 2 * index] = np.cos(angles), np.sin(angles)
    else:
        out[:, : len(covariate.levels)] = values[:, None] == np.arange(len(covariate.levels))
    if covariate.imputed:
        missing = np.isnan(values)
        out[missing] = 0
        out[:, -1] = missing


def _codes(covariate: Covariate, table: Table) -> Floats:
    known = {level: index for index, level in enumerate(covariate.levels or ())}
    present = ~table.missing(covariate.name)
    values = table.columns[covariate.name][present].tolist()
    code = {value: known.get(label(value), -1) for value in set(values)}
    codes = np.full(len(table), np.nan)
    codes[present] = [code[value] for value in values]
    remedy = f"The known levels are {listing(known, 30)}."
    table.refuse(covariate.name, codes < 0, "is a level that training never saw", remedy)
    return codes


def _encode_plain_numbers(columns: Schema, table: Table, x: NDArray[np.float32]) -> list[str]:
    """Encode the complete numeric covariates in one go, and name them.

    For a few rows, going column by column takes longer than solving does. Anything amiss is left
    to `_encode`, which explains it.
    """
    everything = zip(columns.starts, columns.covariates, strict=False)
    plain = [
        (start, c) for start, c in everything if c.width == 1 and not c.levels and c.west is None
    ]
    values = np.array([table.columns[c.name] for _, c in plain])
    if not plain or values.dtype == object or not np.isfinite(values).all():
        return []
    center, scale = np.array([(c.center, c.scale) for _, c in plain]).T
    with np.errstate(over="ignore"):
        x[:, [start for start, _ in plain]] = compress((values.T - center) / scale)
    return [covariate.name for _, covariate in plain]
