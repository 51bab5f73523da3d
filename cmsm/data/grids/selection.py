"""Picking a level or a range from a grid, by coordinate value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cmsm.core.errors import InputError, listing, suggestion
from cmsm.data.geography import is_latitude, is_longitude
from cmsm.data.grids.merging import Named
from cmsm.data.names import WantedColumns


def select(dataset: xr.Dataset, choices: Mapping[str, Any], origin: str) -> xr.Dataset:
    """Apply each choice: a value, a slice, or text such as "850" or "2000-01..2010-12"."""
    for name, choice in choices.items():
        coordinate = _coordinate(dataset, name)
        if coordinate is None or coordinate.ndim > 1:
            names = [str(n) for n, c in dataset.coords.items() if c.ndim <= 1]
            remedy = "Use --where." if coordinate is not None else suggestion(name, names)
            fault = (
                "is not in the coordinates" if coordinate is None else "runs along two dimensions"
            )
            raise InputError(f'"{name}" {fault} of {origin}. {remedy}')
        values = np.atleast_1d(coordinate.values)
        keep, ends = _matches(coordinate, choice), _range(choice)
        if not keep.any():
            raise InputError(
                f'No "{name}" in {origin} matches {choice}. It has {listing(values, 8)}.'
            )
        if coordinate.ndim:
            found = np.flatnonzero(keep)
            dataset = dataset.isel(
                {coordinate.dims[0]: found if ends or len(found) > 1 else found[0]}
            )
    return dataset


def narrowed(parts: list[Named], choices: Mapping[str, Any]) -> list[Named]:
    """Each file without what the choices leave out, so that files may disagree there."""
    kept = []
    for file, dataset in parts:
        for name, choice in choices.items():
            coordinate = _coordinate(dataset, name)
            if coordinate is not None and coordinate.name in dataset.indexes and coordinate.size:
                dataset = dataset.isel({coordinate.dims[0]: _matches(coordinate, choice)})
        kept.append((file, dataset))
    kept = [part for part in kept if all(part[1].sizes.values())]
    return kept or parts


def _coordinate(dataset: xr.Dataset, name: str) -> xr.DataArray | None:
    """Or a variable along one dimension: HDF5 files seldom mark their coordinates as such."""
    names = [str(n) for n, v in dataset.variables.items() if n in dataset.coords or v.ndim == 1]
    if (
        index := WantedColumns().find(str(name), names, "the coordinates", needed=False)
    ) is not None:
        return dataset[names[index]]
    tests = (test for test in (is_latitude, is_longitude) if test(name, None))
    alike = (dataset[n] for test in tests for n in names if test(n, dataset[n].attrs.get("units")))
    return next(alike, None)


def _matches(coordinate: xr.DataArray, choice: Any) -> np.ndarray:
    values = np.atleast_1d(coordinate.values)
    if isinstance(choice, list | tuple | np.ndarray):
        return np.any([_matches(coordinate, each) for each in choice] or [values != values], 0)
    start, stop = _range(choice) or (choice, choice)
    try:
        if is_longitude(coordinate.name, coordinate.attrs.get("units")) and None not in (
            start,
            stop,
        ):
            return _within_longitudes(values, float(start), float(stop))
        return _within(values, start, stop)
    except (TypeError, ValueError):
        return np.zeros(len(values), bool)


def _within_longitudes(values: np.ndarray, start: float, stop: float) -> np.ndarray:
    """Eastward, in either convention. A range that is written downward goes the shorter way."""
    if start > stop and (stop - start) % 360 > 180:
        start, stop = stop, start
    span, slack = stop - start if stop >= start else (stop - start) % 360, 4e-5
    return (values.astype(np.float64) - start + slack) % 360 <= span + 2 * slack


def _range(choice: Any) -> tuple[Any, Any] | None:
    if isinstance(choice, slice):
        return choice.start, choice.stop
    if isinstance(choice, str) and (".." in choice or choice.count(":") == 1):
        start, _, stop = choice.partition(".." if ".." in choice else ":")
        if "T" not in start or ".." in choice:  # 2000-01-01T06:00 is a moment, not a range
            return start.strip() or None, stop.strip() or None
    return None


def _within(values: np.ndarray, start: Any, stop: Any) -> np.ndarray:
    """Both ends are included, whichever way the coordinate runs."""
    if values.dtype.kind in "fiu":
        low, high = sorted(
            default if end is None else float(end)
            for end, default in ((start, -np.inf), (stop, np.inf))
        )
        slack = 1e-7 * np.abs(values) if values.dtype.kind == "f" else 0
        return (values + slack >= low) & (values - slack <= high)
    # ISO dates sort as text in every calendar, and "2010" is a prefix of all that year's.
    dated = values.dtype.kind == "M" or hasattr(values[0], "isoformat")
    texts = [value.isoformat() if hasattr(value, "isoformat") else str(value) for value in values]
    first, last = (
        None if end is None else str(end).replace(" ", "T" if dated else " ")
        for end in (start, stop)
    )
    return np.array(
        [
            (first is None or text >= first)
            and (last is None or (text[: len(last)] if dated else text) <= last)
            for text in texts
        ]
    )
