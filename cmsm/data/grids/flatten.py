"""A Dataset as a table: one row for each cell, with variables broadcast over their dimensions."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from cmsm.core.errors import InputError, listing, reading
from cmsm.data.geography import EAST, NORTH, is_latitude, is_longitude
from cmsm.data.grids.attributes import unapplied
from cmsm.data.grids.masking import remasked
from cmsm.data.names import WantedColumns, simplify
from cmsm.data.table import Grid, Table
from cmsm.data.values import calendars, tidy


def flatten(dataset: xr.Dataset, wanted: WantedColumns, origin: str) -> Table:
    variables, grid, auxiliary = locate(dataset, wanted, origin)
    columns, attributes = {}, {}
    dated: dict[str, str] = {}
    notices = [notice for name, v in variables.items() for notice in unapplied(name, v.attrs)]
    for name, variable in variables.items():
        with reading(origin):
            loaded = variable.to_base_variable().compute(scheduler="synchronous")
            loaded.encoding = variable.encoding
        loaded = _without_expver(remasked(loaded))
        dated |= calendars({name: loaded.values})
        values = loaded.copy(
            data=tidy(loaded.values.ravel(), name, levels=wanted.levels.get(name, ())).reshape(
                loaded.shape
            )
        )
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
        notices=tuple(notices),
    )


def locate(
    dataset: xr.Dataset, wanted: WantedColumns, origin: str
) -> tuple[dict[str, xr.Variable], Grid, frozenset[str]]:
    """The wanted variables, not yet loaded; the grid that they share; and `Picked.auxiliary`."""
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in dataset.variables.values()}
    fields = [n for n, v in dataset.data_vars.items() if v.ndim and n not in bounds]
    aliases = _aliases(dataset, wanted, origin)
    # A variable that is asked for by another name is not among the rest.
    rest = [key for key in fields if key not in aliases.values()]
    keys = [*rest, *(key for key in dataset.variables if key not in rest), *aliases.values()]
    names = [*map(str, keys[: len(keys) - len(aliases)]), *aliases]
    picked = wanted.pick(names, origin, rest=len(rest))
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


def _aliases(dataset: xr.Dataset, wanted: WantedColumns, origin: str) -> dict[str, Hashable]:
    """The variables that wanted names stand for: by their paths, or as latitude or longitude."""
    variables, found = dataset.variables, {}
    asked = [*wanted.required, *wanted.filters, *(wanted.all_but or ())]
    own = {simplify(str(key)) for key in variables}
    paths = {variable.encoding.get("path"): key for key, variable in variables.items()}
    for name in (name for name in asked if simplify(name) not in own):
        if name.lstrip("/") in paths:
            found[name] = paths[name.lstrip("/")]
        elif twins := [key for key in variables if str(key).endswith(f"/{name}")]:
            raise InputError(
                f'{origin} has "{name}" in several groups. Choose from {listing(twins)}.'
            )

    hosts = [
        variables[found.get(name, name)] for name in asked if found.get(name, name) in variables
    ]
    dims = {dim for host in hosts or variables.values() for dim in host.dims}
    for test, units in ((is_latitude, NORTH), (is_longitude, EAST)):
        fitting = [
            k for k, v in variables.items() if v.attrs.get("units") == units and dims >= {*v.dims}
        ]
        optional = [] if any(test(name, None) for name in own) else wanted.optional
        for name in (name for name in (*asked, *optional) if test(name, None) and fitting):
            if simplify(name) not in own:
                found[name] = min(
                    fitting, key=lambda key: (key not in dataset.coords, -variables[key].ndim)
                )
    return found


def _dims(variable: xr.Variable) -> list[str]:
    dims: tuple[Hashable, ...] = variable.dims
    return [str(dim) for dim in dims if dim != "expver"]


def _without_expver(variable: xr.Variable) -> xr.Variable:
    """ERA5 puts final and preliminary data side by side along `expver`: take the first present."""
    if "expver" not in variable.dims:
        return variable
    merged = variable.isel(expver=0)
    for index in range(1, variable.sizes["expver"]):
        merged = merged.fillna(variable.isel(expver=index))
    return merged
