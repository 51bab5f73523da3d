"""Tables from DataFrames, from objects of columns and from lists of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmsm.core.errors import InputError
from cmsm.data.names import Wanted
from cmsm.data.table import Table
from cmsm.data.values import Decimal


def from_object(data: Any, wanted: Wanted, origin: str, *, private: bool = False) -> Table:
    """Never opens a file, whatever `data` holds, so the service may pass it a request's rows."""
    return replace(_from_object(data, wanted, origin).not_empty(), private=private)


def _from_object(data: Any, wanted: Wanted, origin: str) -> Table:
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        return _from_rows(data, wanted, origin)
    if isinstance(data, Mapping):
        return _from_columns(data, wanted, origin)
    import pandas as pd

    if isinstance(data, pd.Series):  # one row of a DataFrame
        return _from_columns(data.to_dict(), wanted, origin)
    if isinstance(data, pd.DataFrame):
        return from_frame(data, wanted, origin)
    raise InputError(
        f"Cannot read a {type(data).__name__}: columns are matched by name, so give a DataFrame, "
        "an xarray Dataset, a path, a dict of columns or a list of dicts."
    )


def from_frame(frame: Any, wanted: Wanted, origin: str, decimal: Decimal | None = None) -> Table:
    """Rows go by position, so the index may be anything. Its named levels can be asked for."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    names = [str(name) for name in (*frame.columns, *levels)]
    width = frame.shape[1]
    columns, categorical = {}, set()
    picked = wanted.pick(names, origin, rest=width)
    for name, index in picked.items():
        if index < width:
            series = frame.iloc[:, index]
        else:
            series = frame.index.get_level_values(levels[index - width])
        if series.dtype.name == "category":
            categorical.add(name)
        columns[name] = _array(series.to_numpy(), name, origin)
    places = np.arange(len(frame))
    return Table.of_values(
        columns,
        origin,
        places,
        decimal,
        categorical=frozenset(categorical),
        auxiliary=picked.auxiliary,
    )


def _from_rows(rows: Sequence[Mapping[Any, Any]], wanted: Wanted, origin: str) -> Table:
    if not rows:
        raise InputError(f"There are no rows in {origin}.")
    keys = list({key: None for row in rows for key in row})
    columns, picked = {}, wanted.pick([str(key) for key in keys], origin)
    for name, index in picked.items():
        key = keys[index]
        try:
            columns[name] = _array([row[key] for row in rows], name, origin)
        except KeyError:
            row = next(i for i, row in enumerate(rows) if key not in row)
            raise InputError(
                f'Row {row} of {origin} has no "{key}". Give it a value, or null if it is missing.'
            ) from None
    return Table.of_values(columns, origin, np.arange(len(rows)), auxiliary=picked.auxiliary)


def _from_columns(data: Mapping[Any, Any], wanted: Wanted, origin: str) -> Table:
    values, picked = list(data.values()), wanted.pick([str(key) for key in data], origin)
    columns = {name: _array(values[index], name, origin) for name, index in picked.items()}
    lengths = {len(column): name for name, column in columns.items()}
    if len(lengths) > 1:
        sizes = ", ".join(f'"{name}" has {length}' for length, name in lengths.items())
        raise InputError(
            f"The columns of {origin} differ in length: {sizes}. Give one value a row."
        )
    return Table.of_values(
        columns, origin, np.arange(next(iter(lengths), 0)), auxiliary=picked.auxiliary
    )


def _array(values: Any, name: str, origin: str) -> NDArray[Any]:
    if np.ma.isMaskedArray(values):
        values = values.tolist()  # masked entries become None
    try:
        # NumPy would turn numbers among text into text, and pad all text to the longest.
        plain = not isinstance(values, list | tuple) or set(map(type, values)) <= {int, float, bool}
        array = np.atleast_1d(values if plain else np.array(values, dtype=object))
        flat = array.ndim == 1 and array.dtype.kind != "c"
        if flat and array.dtype == object:
            set(array.tolist())  # fails on nested lists and objects
    except (TypeError, ValueError):
        flat = False
    if not flat:
        raise InputError(f'Column "{name}" of {origin} must hold one number or word for each row.')
    return array
