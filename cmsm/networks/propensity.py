"""The density of the treatment given the covariates, from which overlap is judged.

It shares nothing with the outcome's network. Features learnt from the treatment would adjust hard
for whatever moves the treatment alone, which amplifies the bias of any hidden confounder.
"""

import torch
from torch import Tensor

from cmsm.card import Settings
from cmsm.networks.density import Density
from cmsm.networks.layers import Linear, Stack
from cmsm.networks.mlp import FeedForward

# Stored models depend on these.
MEMBERS = 6
SETTINGS = Settings(width=32, depth=3, components=4, learning_rate=1e-2, weight_decay=0.02)
SCALE_FLOOR = 0.05


class Propensity(Stack):
    """Its direct path is an intercept, then a slope for each feature."""

    def __init__(self, inputs: int) -> None:
        super().__init__(MEMBERS)
        self.extractor = FeedForward(MEMBERS, inputs, SETTINGS)
        self.to_mixture = Linear(MEMBERS, SETTINGS.width, 3 * SETTINGS.components, 0.1, 0.5)
        self.register_buffer("direct", torch.zeros(MEMBERS, 1, 1 + inputs))

    def density(self, x: Tensor) -> Density:
        location = torch.baddbmm(self.direct[..., :1], self.direct[..., 1:], x)
        return Density.parse(self.to_mixture(self.extractor(x)), location, SCALE_FLOOR)

    def forward(self, x: Tensor, t: Tensor, y: Tensor, context: object) -> Tensor:
        """log p(t | x): [member, row]."""
        return self.density(x).log_density(t)[:, 0]
