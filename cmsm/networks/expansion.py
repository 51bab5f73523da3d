"""A sum of features, each a product of functions of one coordinate and perhaps of the dose.

Every function is a lookup table, so curves, cycles, categories and steps all evaluate alike.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn

from cmsm.networks.knots import interpolate

MAX_FACTORS = 4  # of one feature, the dose aside


class Tables(nn.Module):
    """Its buffers are those annotated on the class. The data decides their shapes."""

    def __init__(self, **buffers: Tensor) -> None:
        super().__init__()
        for name, kind in type(self).__annotations__.items():
            if kind is Tensor:
                self.register_buffer(name, buffers.get(name, torch.zeros(0, dtype=torch.float32)))

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        for name in self._buffers:
            if prefix + name in state:
                setattr(self, name, torch.empty_like(state[prefix + name]))
        super()._load_from_state_dict(state, prefix, *rest)


class Functions(Tables):
    """Piecewise-linear functions, level beyond their knots. The first is the constant 1.

    A coordinate is a linear form of the inputs, or the angle of two such forms, in turns. Angles
    come first among the coordinates, then the other cyclic ones; both wrap into [0, 1).
    """

    forms: Tensor  # [coordinate and then each angle's sine, input]
    offsets: Tensor  # [the same, 1]
    cyclic: Tensor  # [coordinate, 1]
    knots: Tensor  # [coordinate, knot], padded with infinities
    last: Tensor  # [coordinate, 1]: the index of the last knot but one
    coordinate: Tensor  # [function]
    start: Tensor  # [function, 1]: where its values begin
    values: Tensor  # each function's value at each of its knots, end to end

    def forward(self, inputs: Tensor) -> Tensor:  # [input, row] -> [function, row]
        count = len(self.knots)
        forms = torch.addmm(self.offsets, self.forms, inputs)
        places, sines = forms[:count], forms[count:]
        if len(sines):
            places[: len(sines)] = torch.atan2(sines, places[: len(sines)]) / (2 * math.pi)
        places = torch.where(self.cyclic, places.remainder(1), places)
        if not places.is_cpu:
            return self.in_torch(places)
        tables = self.knots, self.last, places, self.coordinate, self.start, self.values
        return torch.from_numpy(interpolate(*(table.contiguous().numpy() for table in tables)))

    def in_torch(self, places: Tensor) -> Tensor:  # [coordinate, row] -> [function, row]
        below = (torch.searchsorted(self.knots, places) - 1).clamp_(min=0).minimum(self.last)
        left, right = self.knots.gather(1, below), self.knots.gather(1, below + 1)
        shares = ((places - left) / (right - left)).clamp_(0, 1)
        index = below.index_select(0, self.coordinate).add_(self.start).flatten()
        lows, highs = self.values.index_select(0, index), self.values[1:].index_select(0, index)
        shares = shares.index_select(0, self.coordinate)
        return lows.view_as(shares).lerp_(highs.view_as(shares), shares)


class Products(Tables):
    """Features with more factors come first, so each list of factors covers a prefix of them."""

    first: Tensor  # [feature], into the functions
    second: Tensor
    third: Tensor
    fourth: Tensor

    def forward(self, functions: Tensor) -> Tensor:  # [function, row] -> [feature, row]
        features = functions.index_select(0, self.first)
        for factors in (self.second, self.third, self.fourth):
            if len(factors):
                features[: len(factors)] *= functions.index_select(0, factors)
        return features


class Expansion(Tables):
    """The features without the dose come first, and then those with it."""

    coefficients: Tensor  # [member, feature]
    dose_factor: Tensor  # [feature with the dose], into the dose's functions

    def __init__(self, **buffers: Tensor) -> None:
        super().__init__(**buffers)
        self.of_rows, self.of_dose = Functions(), Functions()
        self.plain, self.partners = Products(), Products()

    def features(self, inputs: Tensor, doses: Tensor) -> Tensor:
        """Each row at its own dose: [input, row] and [1, row] -> [feature, row]."""
        functions = self.of_rows(inputs)
        dosed = self.partners(functions) * self.of_dose(doses).index_select(0, self.dose_factor)
        return torch.cat([self.plain(functions), dosed])

    def embed(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The sum without the dose [member, row], and what the dose multiplies [feature, row]."""
        functions = self.of_rows(inputs)
        plain = self.plain(functions)
        return self.coefficients[:, : len(plain)] @ plain, self.partners(functions)

    def at(self, base: Tensor, partners: Tensor, doses: Tensor) -> Tensor:
        """The whole sum at `doses` [dose, row or 1]: [member, dose, row]."""
        shapes = self.of_dose(doses.reshape(1, -1)).index_select(0, self.dose_factor)
        dosed = shapes.view(-1, *doses.shape) * partners.unsqueeze(1)
        sums = self.coefficients[:, len(self.plain.first) :] @ dosed.flatten(1)
        return sums.view(-1, *dosed.shape[1:]) + base.unsqueeze(1)
