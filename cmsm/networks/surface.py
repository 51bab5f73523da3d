"""Where the mixtures are centred: the mean of the dose, and each member's mean of each outcome."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import torch
from torch import Tensor, nn

from cmsm.networks.expansion import Expansion, Tables


class Placed(NamedTuple):
    """All that is known of some rows' means before the dose is."""

    dose: Tensor  # [1 or member, row]: the dose to be expected
    base: Tensor  # [member, row]: the part of the outcome that the dose does not touch
    partners: Tensor  # [feature, row]: what functions of the dose are multiplied by


class Parts(Tables):
    """What an outcome's members differ by, besides sampling. Its coefficients include both."""

    extrapolation: Tensor  # [member, feature]
    allowance: Tensor


class Surface(nn.Module):
    """An outcome's inputs are the covariates, and then the dose that they lead one to expect."""

    reliance: Tensor  # [outcome]: its slope in the expected dose, whose errors it thereby inherits

    def __init__(
        self, dose: Expansion, outcomes: list[Expansion], reliance: list[float], parts: list[Parts]
    ) -> None:
        """Format 2 has no `parts`."""
        super().__init__()
        self.register_buffer("reliance", torch.tensor(reliance, dtype=torch.float32))
        self.dose, self.outcomes, self.parts = dose, nn.ModuleList(outcomes), nn.ModuleList(parts)

    @classmethod
    def empty(cls, outcomes: int, format: int) -> "Surface":
        parts = [Parts() for _ in range(outcomes) if format > 2]
        return cls(Expansion(), [Expansion() for _ in range(outcomes)], [0.0] * outcomes, parts)

    def without(self, names: Sequence[str], outcome: int) -> "Surface":
        """With members that do not differ by these of an outcome's `Parts`."""
        whole, less = self.of(outcome), copy(self.of(outcome))
        left_out = sum(getattr(self.parts[outcome], name) for name in names)
        less._buffers = whole._buffers | {"coefficients": whole.coefficients - left_out}
        surface = Surface(self.dose, [less] * len(self.outcomes), [], [])
        surface.reliance = self.reliance
        return surface

    def place(self, x: Tensor, outcome: int) -> Placed:  # x: [feature, row]
        doses = self.dose.embed(x)[0]
        expected = doses.mean(0, keepdim=True)
        base, partners = self.of(outcome).embed(torch.cat([x, expected]))
        return Placed(expected, base + self.reliance[outcome] * (doses - expected), partners)

    def at(self, placed: Placed, rows: slice, doses: Tensor, outcome: int) -> Tensor:
        """The sums of terms at `doses` [dose, row or 1]: [member, dose, row]."""
        return self.of(outcome).at(placed.base[:, rows], placed.partners[:, rows], doses)

    def of(self, outcome: int) -> Expansion:
        expansion = self.outcomes[outcome]
        assert isinstance(expansion, Expansion)
        return expansion
