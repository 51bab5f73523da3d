"""How rows' errors relate: they have weights, and those of one group share a random effect."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

GREATEST_SHARING = 1e3


@dataclass(frozen=True)
class Errors:
    weights: Tensor  # [row]
    groups: Tensor | None = None  # [row], numbered from 0 without gaps
    sharing: float = 0.0  # the variance of a group's effect, over that of a row's own error
    copies: Tensor | float = 1.0  # [row]: how many say the same thing. The weights allow for it

    @cached_property
    def _totals(self) -> Tensor:  # [group]
        assert self.groups is not None
        return torch.bincount(self.groups, self.weights)

    def group_means(self, values: Tensor) -> Tensor:  # [kind, row] -> [kind, group]
        assert self.groups is not None
        shares = (self.weights / self._totals[self.groups]).to(values)
        return values.new_zeros((len(values), len(self._totals))).index_add_(
            1, self.groups, values * shares
        )

    def whiten(self, values: Tensor) -> Tensor:
        """[kind, row], on which plain least squares is then generalised least squares."""
        if self.groups is not None and self.sharing:
            pulls = self.group_means(values) * pull(self._totals, self.sharing).to(values)
            values = values - pulls.index_select(1, self.groups)
        return values * self.weights.sqrt().to(values)

    def estimate_sharing(self, residuals: Tensor) -> float:
        """By the analysis of variance."""
        distinct = float((torch.ones_like(self.weights) / self.copies).sum())
        if self.groups is None or (spare := distinct - len(self._totals)) < 5:
            return 0.0
        means = self.group_means(residuals[None])[0]
        within = float(self.weights @ (residuals - means[self.groups]).square()) / spare
        between = float(self._totals @ means.square()) - within * len(means)
        shared = max(between, 0) / float(self._totals.sum())
        return min(shared / max(within, 1e-12), GREATEST_SHARING)


def clustered(scores: Tensor, clusters: Tensor) -> Tensor:
    """The variance of each sum of scores [kind, row], with each cluster counted as one."""
    totals = scores.new_zeros((len(scores), int(clusters.max()) + 1)).index_add_(
        1, clusters, scores
    )
    return (totals - totals.mean(1, keepdim=True)).square().sum(1)


def pull(totals: Tensor, sharing: float) -> Tensor:
    """The share of its group's mean that whitening takes from each row."""
    return 1 - (1 + sharing * totals).rsqrt()
