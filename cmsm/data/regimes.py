"""The parts into which `by` splits a population: a column's levels, or its quantile bins."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmsm.core.arrays import Floats, Index, Mask
from cmsm.core.dates import spelled
from cmsm.core.errors import InputError
from cmsm.data.table import distinct_labels, label
from cmsm.data.values import meaning

MAX_REGIMES = 50
MISSING = "(missing)"


@dataclass(frozen=True)
class Regimes:
    column: str
    labels: list[str]
    edges: Floats | None = None  # between bins, each of which holds its upper edge
    calendar: str | None = None  # where the values are dates

    @classmethod
    def of(
        cls,
        column: str,
        values: NDArray[Any],
        bins: int,
        *,
        levels: bool,
        calendar: str | None = None,
    ) -> "Regimes":
        """`values` are as a `Table` holds them. With `levels`, even numbers are not binned."""
        missing = _missing(values)
        present, edges = values[~missing], None
        distinct = set(present.tolist()) if values.dtype == object else np.unique(present)
        if levels or values.dtype == object or len(distinct) <= bins:
            if len(distinct) > MAX_REGIMES:
                raise InputError(
                    f'by: "{column}" has {len(distinct):,} levels, and the limit is {MAX_REGIMES} '
                    "groups. Merge some, or ask per_row."
                )
            ordered = sorted(distinct, key=_rank)
            labels = list(dict.fromkeys(_label(value, calendar) for value in ordered))
        else:
            if np.isinf(present).any():
                raise InputError(f'by: "{column}" has values that are not finite. Correct them.')
            ends = np.quantile(present.astype(np.float64), np.linspace(0, 1, bins + 1))
            edges = ends[1:-1]
            if not np.bincount(edges.searchsorted(present), minlength=bins).all():
                raise InputError(
                    f'by: So many rows share a value of "{column}" that one of its {bins} bins is '
                    "an empty group. Ask for fewer bins, or give a column of labels."
                )
            marks = distinct_labels(ends.tolist(), 3)
            if calendar:
                moments = [spelled(end, calendar) for end in ends.tolist()]
                days = [moment.partition(" ")[0] for moment in moments]
                marks = days if len(set(days)) == len(days) else moments
            labels = [" to ".join(pair) for pair in pairwise(marks)]
        return cls(column, labels + [MISSING] * bool(missing.any()), edges, calendar)

    def codes(self, values: NDArray[Any]) -> Index:
        """Each row's place among the labels. A row that is only context may have none, so 0."""
        missing = _missing(values)
        codes = np.full(len(values), len(self.labels) - 1)
        if self.edges is not None:
            codes[~missing] = self.edges.searchsorted(values[~missing])
        else:
            known, kind = {name: code for code, name in enumerate(self.labels)}, values.dtype.type
            present = values[~missing].tolist()
            found = {
                value: known.get(_label(kind(value), self.calendar), 0) for value in set(present)
            }
            codes[~missing] = [found[value] for value in present]
        return codes


def _missing(values: NDArray[Any]) -> Mask:
    return np.equal(values, np.array(None)) if values.dtype == object else np.isnan(values)


def _label(value: Any, calendar: str | None) -> str:
    if calendar and not isinstance(value, str):
        return spelled(value, calendar)
    return label(float(str(value)) if isinstance(value, np.float32) else value)


def _rank(value: Any) -> tuple[bool, Any]:
    """Numbers first and in order, even as text."""
    number = meaning(value)
    return (False, number) if isinstance(number, int | float) else (True, value)
