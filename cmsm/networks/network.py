"""All members of an ensemble as one network.

    p(y | x, t) = mixture(extractor(x), t), shifted by the direct path

The direct path is linear in x, in a few products of x, and in a spline of t. Early stopping
shrinks whatever a network learns slowly, such as a weak effect among strong confounders; the direct
path is set by least squares, and so escapes that shrinkage.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cmsm.card import Settings
from cmsm.data.schema import Schema
from cmsm.networks import products, spline
from cmsm.networks.density import Density
from cmsm.networks.layers import ALL, Activation, Linear, Residual, Stack
from cmsm.networks.mlp import FeedForward
from cmsm.networks.transformer import Context, Transformer

SCALE_FLOOR = 0.02  # in standard deviations of the outcome; stored models depend on it


class Embedding(NamedTuple):
    """All that is known of some rows before the dose is."""

    hidden: Tensor  # [member, feature, row]: the head's first layer, without its term in t
    location: Tensor  # [member, outcome, row]: the direct path, without its term in t


class Network(Stack):
    """Its direct path has the terms of `row_terms`, then those of the spline."""

    def __init__(self, members: int, columns: Schema, settings: Settings) -> None:
        super().__init__(members)
        inputs, outcomes, hidden = columns.width, len(columns.outcomes), settings.head_width
        self.components, self.head_width = settings.components, hidden
        self.attends = settings.architecture == "transformer"
        self.extractor = (
            Transformer(members, inputs, settings, columns.position)
            if self.attends
            else FeedForward(members, inputs, settings)
        )
        self.from_features = Linear(members, settings.width, hidden, gain=0.6)
        self.from_dose = Linear(members, 1, hidden, gain=0.45, bias=0.3)
        self.activation = Activation(settings)
        self.block = Residual(members, hidden, settings)
        self.to_mixture = Linear(members, hidden, outcomes * 3 * self.components, 0.1, 0.3)

        self.products = products.Products(members, inputs)
        self.spline = spline.Spline()
        terms = 1 + inputs + products.SIZE + spline.SIZE
        self.register_buffer("direct", torch.zeros(members, outcomes, terms))

    def row_terms(self, x: Tensor) -> Tensor:
        return torch.cat([x.new_ones((len(x), 1, x.shape[2])), x, self.products(x)], 1)

    def embed(self, x: Tensor, context: Context | None = None) -> Embedding:
        hidden = self.from_features(self.extractor(x, context)) + self.from_dose.bias
        return Embedding(hidden, self.direct[..., : -spline.SIZE] @ self.row_terms(x))

    def at_own_doses(self, rows: Embedding, doses: Tensor) -> Density:
        """Every outcome, with each row at its dose [member or 1, 1, row]."""
        hidden = torch.addcmul(rows.hidden, self.from_dose.weight, doses)
        path = self.direct[..., -spline.SIZE :] @ self.spline(doses)
        return self._density(hidden, rows.location + path)

    def forward(self, x: Tensor, t: Tensor, y: Tensor, context: Context | None) -> Tensor:
        """log p(y | x, t): [member, row]."""
        return self.at_own_doses(self.embed(x, context), t).log_density(y).sum(1)

    def dose_path(self, doses: Tensor, outcome: int) -> Tensor:
        """The direct path's term in t: [dose, row] -> [member, 1, dose, row]."""
        path = self.direct[:, outcome, -spline.SIZE :] @ self.spline(doses.reshape(1, -1))
        return path.view(-1, 1, *doses.shape)

    def at_doses(
        self, outcome: int, hidden: Tensor, location: Tensor, doses: Tensor, members: slice
    ) -> Tensor:
        """One outcome's mixtures at `doses` [dose, row or 1], for some members.

        They are [(weights, means, scales), component, member * dose * row].
        """
        slope = self.from_dose.weight[members].unsqueeze(3)
        hidden = (hidden[members].unsqueeze(2) + slope * doses).flatten(2)
        mixture = self._density(
            hidden, location[members].flatten(2), members, self.outputs(outcome)
        ).mixture(0)
        return torch.stack([mixture.weights, mixture.means, mixture.scales])

    def outputs(self, outcome: int) -> slice:
        return slice(outcome * 3 * self.components, (outcome + 1) * 3 * self.components)

    def _density(
        self, hidden: Tensor, location: Tensor, members: slice = ALL, outputs: slice = ALL
    ) -> Density:
        hidden = self.block(self.activation(hidden), members)
        return Density.parse(self.to_mixture(hidden, members, outputs), location, SCALE_FLOOR)
