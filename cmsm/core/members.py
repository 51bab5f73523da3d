"""Every member's bounds as one object. Effects and intervals are arithmetic on it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmsm.core.arrays import Floats
from cmsm.core.validation import Frozen

FIGURES = ("estimate", "lower", "upper", "ci_lower", "ci_upper")


class Rule(Frozen):
    """How members make an interval."""

    multiple: float  # of their standard deviation
    rank: int | None = None  # format 1 instead takes the member this far from each end


@dataclass(frozen=True)
class MemberBounds:
    values: NDArray[np.floating]  # [(mean, each lower, each upper), member, ...]

    @property
    def _sides(self) -> tuple[slice, slice]:
        count = len(self.values) // 2
        return slice(1, 1 + count), slice(1 + count, None)

    def at(self, *index: Any) -> "MemberBounds":
        """Indexed along the axes after the members'."""
        return MemberBounds(self.values[:, :, *index])

    def __neg__(self) -> "MemberBounds":
        lower, upper = self._sides
        values = self.values
        return MemberBounds(-np.concatenate([values[:1], values[upper], values[lower]]))

    def __sub__(self, other: "MemberBounds") -> "MemberBounds":
        """Confounding may push the two opposite ways, so each bound meets the other's."""
        return MemberBounds(self.values + (-other).values)

    def summarise(self, rule: Rule) -> Floats:  # [FIGURES, lambda, ...]
        values, (lower, upper) = self.values, self._sides
        figures = np.empty((len(FIGURES), len(values) // 2, *values.shape[2:]))
        means = values.mean(1, dtype=np.float64)
        figures[0], figures[1], figures[2] = means[0], means[lower], means[upper]
        if rule.rank:
            ordered = np.sort(values, 1)
            figures[3], figures[4] = ordered[lower, rule.rank - 1], ordered[upper, -rule.rank]
            return figures
        deviations = values - means.astype(values.dtype)[:, None]
        margins = np.sqrt(np.einsum("ij...,ij...->i...", deviations, deviations), dtype=np.float64)
        margins *= rule.multiple / math.sqrt(max(values.shape[1] - 1, 1))
        # No confounding is among the cases that every Λ allows, so each interval holds that one.
        figures[3] = np.minimum(means[lower] - margins[lower], means[0] - margins[0])
        figures[4] = np.maximum(means[upper] + margins[upper], means[0] + margins[0])
        return figures
