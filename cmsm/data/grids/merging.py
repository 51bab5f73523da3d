"""Several gridded files as one: the same variables are joined end to end, others side by side."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import xarray as xr

from cmsm.core.errors import InputError

Named = tuple[str, xr.Dataset]


def merge(parts: list[Named]) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0][1]
    by_variables: dict[frozenset[object], list[Named]] = defaultdict(list)
    for name, dataset in parts:
        by_variables[frozenset(dataset.data_vars)].append((name, _like(dataset, parts[0][1])))
    joined = [(group[0][0], _join(group)) for group in by_variables.values()]
    joined = [(name, _like(dataset, joined[0][1])) for name, dataset in joined]
    _refuse_disjoint(joined)
    # Scalar coordinates may rightly differ: temperature is at 2 m, and wind at 10 m.
    differing = _differing_scalars([dataset for _, dataset in joined])
    datasets = [dataset.drop_vars(differing, errors="ignore") for _, dataset in joined]
    return xr.merge(datasets, join="outer", compat="no_conflicts", combine_attrs="drop_conflicts")


def _like(dataset: xr.Dataset, first: xr.Dataset) -> xr.Dataset:
    """Smooth over the differences from `first` that mean nothing."""
    for ours, theirs in (("valid_time", "time"), ("time", "valid_time")):
        if ours in dataset.dims and theirs in first.dims and theirs not in dataset.variables:
            dataset = dataset.rename({ours: theirs})
    if "expver" not in dataset.dims:
        dataset = dataset.drop_vars("expver", errors="ignore")
    for dim in dataset.indexes.keys() & first.indexes.keys():
        mine, reference = dataset[dim].values, first[dim].values
        if mine.dtype.kind == "f" and mine.shape == reference.shape:
            for candidate in (reference, reference[::-1]):  # float32 against float64
                if np.allclose(mine, candidate, rtol=2e-7, atol=0):
                    dataset = dataset.assign_coords({dim: (dim, candidate, dataset[dim].attrs)})
    return dataset


def _differing_scalars(datasets: list[xr.Dataset]) -> list[str]:
    values = defaultdict(set)
    for dataset in datasets:
        for name, coordinate in dataset.coords.items():
            if coordinate.ndim == 0:
                values[str(name)].add(str(coordinate.values))
    return [name for name, seen in values.items() if len(seen) > 1]


def _join(group: list[Named]) -> xr.Dataset:
    datasets = [dataset for _, dataset in group]
    if len(datasets) == 1:
        return datasets[0]
    for name, variable in datasets[0].data_vars.items():
        if len({dataset[name].attrs.get("units") for dataset in datasets}) > 1:
            raise InputError(f'The files give "{variable.name}" in different units. Convert them.')
    # A file for each level or day marks it with a scalar coordinate.
    stacked = _differing_scalars(datasets)[:1]
    try:
        combined = xr.combine_by_coords(
            [dataset.expand_dims(stacked) for dataset in datasets],
            data_vars="minimal",
            coords="different",
            compat="equals",
            join="exact",
            combine_attrs="drop_conflicts",
        )
        repeated = [dim for dim, index in combined.indexes.items() if not index.is_unique]
        if repeated:
            raise ValueError(f'they overlap along "{repeated[0]}"')
    except ValueError as error:
        names = ", ".join(name for name, _ in group)
        raise InputError(f"{names} hold the same variables but do not join up: {error}") from None
    assert isinstance(combined, xr.Dataset)
    return combined


def _refuse_disjoint(parts: list[Named]) -> None:
    for (one, first), (other, second) in combinations(parts, 2):
        for dim in first.indexes.keys() & second.indexes.keys():
            mine, theirs = first.indexes[dim], second.indexes[dim]
            shared = int(mine.isin(theirs).sum())
            if shared < min(len(mine), len(theirs)) * 0.6:
                raise InputError(
                    f'{one} and {other} share only {shared} values of "{dim}": one runs from '
                    f"{mine[0]} to {mine[-1]}, the other from {theirs[0]} to {theirs[-1]}. "
                    "Put them on one grid first."
                )
