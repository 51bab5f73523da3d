"""Where the mixtures are centred: the mean of the dose, and each member's mean of each outcome."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from cmsm.core.formats import Traits
from cmsm.core.structure import Structure
from cmsm.data.rows import Rows
from cmsm.networks.expansion import Expansion, Tables


class Placed(NamedTuple):
    """All that is known of some rows' means before the dose is."""

    dose: Tensor  # [1 or member, row]: the dose to be expected
    base: Tensor  # [member, row]: the part of the outcome that the dose does not touch
    partners: Tensor  # [feature, row]: what functions of the dose are multiplied by
    doses: Tensor  # [member, row]: each one's own sum for the dose


class Parts(Tables):
    """What an outcome's members differ by, besides sampling. Its coefficients include both."""

    extrapolation: Tensor  # [member, feature]
    allowance: Tensor


class Effects(Tables):
    """What each level of a model's factors adds to one mean. An outcome's has `Parts` too."""

    values: Tensor  # [effect, member]
    extrapolation: Tensor
    allowance: Tensor

    def forward(self, rows: Rows, slots: slice = slice(None)) -> Tensor:  # [member, row]
        assert rows.levels is not None
        assert rows.loadings is not None
        levels, loadings = (
            torch.from_numpy(part[:, slots]).to(self.values.device)
            for part in (rows.levels, rows.loadings)
        )
        return (self.values[levels] * loadings.unsqueeze(2)).sum(1).T


class Offsets(NamedTuple):
    """What some rows' levels add to their means: each [member, row]."""

    fixed: Tensor  # to the dose's, by the fixed effects
    shrunk: Tensor  # to the dose's, by the other factors
    outcome: Tensor


class Surface(nn.Module):
    """An outcome's inputs are the covariates, and then the dose that they lead one to expect.

    That leaves out the dose's fixed effects. A curve in those could stand in for the dose's own.
    """

    reliance: Tensor  # [outcome]: its slope in the expected dose, whose errors it thereby inherits

    def __init__(
        self,
        dose: Expansion,
        outcomes: list[Expansion],
        reliance: list[float],
        parts: list[Parts],
        effects: list[Effects],
        structure: Structure,
    ) -> None:
        """`effects` are the dose's and then each outcome's, if the structure has factors."""
        super().__init__()
        self.register_buffer("reliance", torch.tensor(reliance, dtype=torch.float32))
        self.dose, self.outcomes, self.parts = dose, nn.ModuleList(outcomes), nn.ModuleList(parts)
        self.effects, self.structure = nn.ModuleList(effects), structure

    @classmethod
    def empty(cls, outcomes: int, traits: Traits, structure: Structure) -> "Surface":
        parts = [Parts() for _ in range(outcomes) if traits.parts]
        effects = [Effects() for _ in range(1 + outcomes) if structure.factors]
        expansions = [Expansion() for _ in range(outcomes)]
        return cls(Expansion(), expansions, [0.0] * outcomes, parts, effects, structure)

    def without(self, names: Sequence[str], outcome: int) -> "Surface":
        """With members that do not differ by these of an outcome's `Parts`."""

        def less(whole: Any, field: str, parts: nn.Module) -> list[Any]:
            own, left_out = copy(whole), sum(getattr(parts, name) for name in names)
            own._buffers = whole._buffers | {field: getattr(whole, field) - left_out}
            return [own] * len(self.outcomes)

        outcomes, effects = less(self.of(outcome), "coefficients", self.parts[outcome]), []
        if self.effects:
            dose, own = self.effects_for(outcome)
            effects = [dose, *less(own, "values", own)]
        surface = Surface(self.dose, outcomes, [], [], effects, self.structure)
        surface.reliance = self.reliance
        return surface

    def effects_for(self, outcome: int) -> list[Effects]:
        """The dose's, and that outcome's."""
        return [cast(Effects, self.effects[index]) for index in (0, 1 + outcome)]

    def offsets(self, rows: Rows, outcome: int) -> Offsets | None:
        if not self.effects:
            return None
        (dose, own), fixed = self.effects_for(outcome), self.structure.fixed_slots
        return Offsets(dose(rows, slice(fixed)), dose(rows, slice(fixed, None)), own(rows))

    def place(self, rows: Rows, outcome: int) -> Placed:
        x = torch.from_numpy(np.ascontiguousarray(rows.x.T)).to(self.reliance.device)
        doses, offsets = self.dose.embed(x)[0], self.offsets(rows, outcome)
        if offsets:
            doses += offsets.shrunk
        expected = doses.mean(0, keepdim=True)
        base, partners = self.of(outcome).embed(torch.cat([x, expected]))
        base = base + self.reliance[outcome] * (doses - expected)
        if offsets:
            doses, base = doses + offsets.fixed, base + offsets.outcome
        return Placed(doses.mean(0, keepdim=True), base, partners, doses)

    def at(self, placed: Placed, rows: slice, doses: Tensor, outcome: int) -> Tensor:
        """The sums of terms at `doses` [dose, row or 1]: [member, dose, row]."""
        return self.of(outcome).at(placed.base[:, rows], placed.partners[:, rows], doses)

    def of(self, outcome: int) -> Expansion:
        expansion = self.outcomes[outcome]
        assert isinstance(expansion, Expansion)
        return expansion
