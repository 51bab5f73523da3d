"""Rows as a model sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cmsm.core.arrays import Floats, Index, Mask


@dataclass(frozen=True)
class Rows:
    x: NDArray[np.float32]  # [row, feature], with any position as the last features
    groups: Index | None = None  # [row]: numbered from 0 in order of appearance
    weights: NDArray[np.floating] | None = None  # [1, row], or [member, row]
    doses: Floats | None = None  # [row]: those that they got, where that is known

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def needed(self) -> Mask:
        """The rows that count. The others are only context."""
        return np.ones(len(self), bool) if self.weights is None else self.weights.max(0) > 0

    def take(self, index: Index) -> "Rows":
        groups = None if self.groups is None else self.groups[index]
        doses = None if self.doses is None else self.doses[index]
        weights = None if self.weights is None else self.weights[:, index]
        return Rows(self.x[index], groups, weights, doses)

    def by_group(self) -> list[Index]:
        if self.groups is None:
            return [np.arange(len(self))]
        order = np.argsort(self.groups, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.groups[order])) + 1)
