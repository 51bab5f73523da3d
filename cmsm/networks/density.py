"""Gaussian mixtures as a network emits them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from cmsm.bounds.mixture import Mixture
from cmsm.data.schema import Outcome


class Density(NamedTuple):
    logits: Tensor  # [member, variable, component, row], as are the others
    means: Tensor
    scales: Tensor

    @classmethod
    def parse(cls, raw: Tensor, location: Tensor, floor: float) -> "Density":
        """From outputs [member, variable * 3 * component, row] and a shift [member, variable, row].

        The floor on the scales keeps the likelihood finite where values are tied.
        """
        logits, means, scales = raw.unflatten(1, (location.shape[1], 3, -1)).unbind(2)
        return cls(logits, means + location.unsqueeze(2), functional.softplus(scales) + floor)

    def log_density(self, values: Tensor) -> Tensor:  # [member, variable, row] in and out
        z = (values.unsqueeze(2) - self.means) / self.scales
        terms = self.logits.log_softmax(2) - self.scales.log() - 0.5 * z * z
        return terms.logsumexp(2) - 0.5 * math.log(2 * math.pi)

    def clipped_means(self, outcomes: list[Outcome]) -> Tensor:  # [member, outcome, row]
        means = [self.mixture(i, *o.standardise(o.limits)).mean() for i, o in enumerate(outcomes)]
        return torch.stack([mean.view(len(self.means), -1) for mean in means], 1)

    def cdf(self, values: Tensor) -> Tensor:
        z = (values.unsqueeze(2) - self.means) / self.scales
        return (self.logits.softmax(2) * torch.special.ndtr(z)).sum(2)

    def mixture(self, variable: int, low: float = -math.inf, high: float = math.inf) -> Mixture:
        """One variable's mixtures, member by member and then row by row."""
        parts = (
            self.logits[:, variable].softmax(1),
            self.means[:, variable],
            self.scales[:, variable],
        )
        weights, means, scales = (part.transpose(0, 1).flatten(1) for part in parts)
        return Mixture(weights, means, scales, low, high)
