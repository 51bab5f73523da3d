"""A Dataset as a table: one row for each cell, with variables broadcast over their dimensions."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from cmsm.core.errors import InputError, reading
from cmsm.data.names import Wanted
from cmsm.data.table import Grid, Table
from cmsm.data.values import calendars, tidy

NETCDF_DEFAULT_FILL = 9.969209968386869e36  # stands in unwritten cells, declared or not


def flatten(dataset: xr.Dataset, wanted: Wanted, origin: str) -> Table:
    variables, grid, auxiliary = locate(dataset, wanted, origin)
    columns, attributes = {}, {}
    dated: dict[str, str] = {}
    for name, variable in variables.items():
        with reading(origin):
            loaded = variable.to_base_variable().compute(scheduler="synchronous")
        loaded = _without_expver(_masked(loaded))
        dated |= calendars({name: loaded.values})
        values = loaded.copy(data=tidy(loaded.values.ravel(), name).reshape(loaded.shape))
        columns[name] = values.set_dims(grid.sizes).values.ravel()
        attributes[name] = {
            key: str(variable.attrs[key]) for key in ("units", "long_name") if key in variable.attrs
        }
    return Table(
        columns,
        origin,
        np.arange(grid.cells),
        grid=grid,
        attributes=attributes,
        calendars=dated,
        auxiliary=auxiliary,
    )


def locate(
    dataset: xr.Dataset, wanted: Wanted, origin: str
) -> tuple[dict[str, xr.Variable], Grid, frozenset[str]]:
    """The wanted variables, not yet loaded; the grid that they share; and `Picked.auxiliary`."""
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in dataset.variables.values()}
    fields = [n for n, v in dataset.data_vars.items() if v.ndim and n not in bounds]
    keys = [*fields, *(key for key in dataset.variables if key not in fields)]
    picked = wanted.pick([str(key) for key in keys], origin, rest=len(fields))
    variables = {name: dataset.variables[keys[index]] for name, index in picked.items()}

    # Broadcasting an outcome over further dimensions would count each observation many times.
    hosts = [variables[name] for name in wanted.outcomes] or [
        *sorted(variables.values(), key=lambda variable: -variable.ndim),
        *(dataset.variables[name] for name in fields),
    ]
    needed = {dim for v in variables.values() for dim in _dims(v) if dataset.sizes[dim] > 1}
    fitting = [needed <= set(host.dims) for host in hosts]
    if fields and not (all(fitting) if wanted.outcomes else any(fitting)):
        shapes = "; ".join(f'"{n}" has ({", ".join(_dims(v))})' for n, v in variables.items())
        raise InputError(
            f"The dimensions in {origin} do not fit together: {shapes}. Pick one value of the "
            "extra dimension (--select DIMENSION=VALUE), or leave out the variable that differs."
        )
    used = {dim for variable in variables.values() for dim in _dims(variable)}
    order = dict.fromkeys(dim for v in (*hosts, *variables.values()) for dim in _dims(v))
    sizes = {dim: dataset.sizes[dim] for dim in order if dim in used}
    coords = {
        name: (c.dims, c.values, {k: v for k, v in c.attrs.items() if k != "bounds"})
        for name, c in dataset.coords.items()
        if set(c.dims) <= set(sizes)
    }
    return variables, Grid(sizes, xr.Coordinates(coords)), picked.auxiliary


def _dims(variable: xr.Variable) -> list[str]:
    dims: tuple[Hashable, ...] = variable.dims
    return [str(dim) for dim in dims if dim != "expver"]


def _masked(variable: xr.Variable) -> xr.Variable:
    """Apply the two CF marks of missing data that xarray leaves alone."""
    if variable.dtype.kind not in "fiu":
        return variable
    values, attrs = variable.values, variable.attrs
    invalid = np.abs(values) >= NETCDF_DEFAULT_FILL * 0.999 if values.dtype.kind == "f" else False
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    scale = variable.encoding.get("scale_factor", 1)
    for limit, sign in ((low, -1), (high, 1)):
        if limit is not None:
            if np.asarray(limit).dtype.kind in "iu":  # in packed units; half a step for rounding
                limit = (int(limit) + sign / 2) * scale + variable.encoding.get("add_offset", 0)
                sign *= int(np.sign(scale))
            invalid = invalid | (values > limit if sign > 0 else values < limit)
    return variable.copy(data=np.where(invalid, np.nan, values)) if np.any(invalid) else variable


def _without_expver(variable: xr.Variable) -> xr.Variable:
    """ERA5 puts final and preliminary data side by side along `expver`: take the first present."""
    if "expver" not in variable.dims:
        return variable
    merged = variable.isel(expver=0)
    for index in range(1, variable.sizes["expver"]):
        merged = merged.fillna(variable.isel(expver=index))
    return merged
