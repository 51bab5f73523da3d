"""Picking a level or a range from a grid, by coordinate value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cmsm.core.errors import InputError, listing
from cmsm.data.names import Wanted


def select(dataset: xr.Dataset, choices: Mapping[str, Any], origin: str) -> xr.Dataset:
    """Apply each choice: a value, a slice, or text such as "850" or "2000-01..2010-12"."""
    for name, choice in choices.items():
        names = [str(n) for n, coordinate in dataset.coords.items() if coordinate.ndim <= 1]
        index = Wanted().find(name, names, f"the coordinates of {origin}", needed=True)
        coordinate = dataset[names[index or 0]]
        values = np.atleast_1d(coordinate.values)
        ends = _range(choice)
        try:
            keep = _within(values, *(ends or (choice, choice)))
        except (TypeError, ValueError):
            keep = np.zeros(len(values), bool)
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
