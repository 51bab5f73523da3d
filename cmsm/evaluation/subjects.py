"""The rows that a question is about, encoded for one model."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cmsm.data.schema import Rows
from cmsm.data.table import Table
from cmsm.notices import Notice


@dataclass(frozen=True)
class Subjects:
    rows: Rows
    weights: NDArray[np.floating] | None = None  # [1, row], or [member, row]
    table: Table | None = None  # where the rows came from
    far: int = 0  # how many are far from the training data
    notices: list[Notice] = field(default_factory=list)
    doses: NDArray[np.float64] | None = None  # [row]: those that they got, where that is known

    @cached_property
    def needed(self) -> NDArray[np.bool_]:
        """The rows that count. The others are only context."""
        return np.ones(len(self.rows), bool) if self.weights is None else self.weights.max(0) > 0
