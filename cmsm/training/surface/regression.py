"""The chosen terms, fitted to all the rows; and each member's own version of that fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.core.arrays import Index
from cmsm.training.surface.errors import Errors, pull
from cmsm.training.surface.packing import pack
from cmsm.training.surface.posterior import Posterior, Sums, tuned
from cmsm.training.surface.problem import Choice
from cmsm.training.surface.terms import WIDE, Fixed, Reliance, Safeguard, Term

BLOCK_ROWS = 2048
UNDERSMOOTHING = 3.0
LONGEST_STEP = 0.8


@dataclass(frozen=True)
class Design:
    """Every row that is trained on."""

    inputs: Callable[[Index], NDArray[np.float32]]  # -> [row, input]
    doses: NDArray[np.float32]  # [row]
    weights: NDArray[np.float64]  # [row]; 0 on rows that are only context
    groups: Index | None  # [row], where a group's rows share a random effect
    folds: list[Index]  # each holds whole groups, and lists their rows together


class Regression:
    def __init__(
        self, choice: Choice, design: Design, target: NDArray[np.float32], slack: float
    ) -> None:
        """`slack` widens the searched terms' priors beyond those that predict best."""
        self.design, self.choice, self.sharing = design, choice, choice.sharing
        searched, count = choice.terms, len(choice.features)
        if choice.dense.term:
            choice.terms = [*searched, choice.dense.term]
        self.expansion, order = pack(choice.features, design.inputs(design.folds[0][:1]).size)
        self._order, self._back = order, torch.from_numpy(np.argsort(order))

        def with_target(rows: Index) -> Tensor:
            return torch.cat([self._features(rows), torch.from_numpy(target[rows])[None]])

        def products(fold: Index) -> Tensor:
            return reduce(
                torch.add, ((b @ b.T).double() for b in self._whitened(fold, with_target))
            )

        parts = [products(fold) for fold in design.folds]
        whole = Sums(reduce(torch.add, parts), float(design.weights.sum()))
        # The networks' units have seen the target, and would make every other term seem needless.
        noise = tuned(whole.first(count), searched, choice.noise, 2).noise
        for term in choice.smooths:
            term.spectrum = term.spectrum * slack
        self.posterior = Posterior(whole, choice.terms, noise)

        self.fitted, self.held_out = np.zeros((2, len(target)), np.float32)  # [row]
        for fold, part in zip(design.folds, parts, strict=True):
            others = Posterior(Sums(whole.products - part, 0), choice.terms, noise)
            both = torch.stack([self.posterior.mean, others.mean]).float()
            for rows in _blocks(fold):
                self.fitted[rows], self.held_out[rows] = (both @ self._features(rows)).numpy()
        self.expansion.coefficients = self.posterior.mean[order].float()[None]

    @property
    def terms(self) -> list[str]:
        """The names of the shapes beyond lines that clearly matter."""
        return list(dict.fromkeys(term.name for term in self.choice.clear))

    @property
    def reliance(self) -> float:
        """The slope in the expected dose."""
        for term in self.choice.terms:
            if isinstance(term, Reliance):
                [((line, _),)] = term.features
                return float(self.posterior.mean[self.choice.span(term)]) / line.places.std()
        return 0.0

    def part(self, term: Term) -> NDArray[np.float32]:  # [row]
        """What one term adds to the fit."""
        span, values = self.choice.span(term), np.zeros_like(self.fitted)
        for rows in _blocks(np.concatenate(self.design.folds)):
            values[rows] = (self.posterior.mean[span].float() @ self._features(rows)[span]).numpy()
        return values

    def sharpen(self, change: NDArray[np.float64], gain: float) -> None:
        """Move toward the fit to a changed target that has `gain` times less noise.

        A move that is larger than that noise explains is biased, and is shortened or left out.
        """
        fit = self.posterior
        moved = fit.solve(self._moments(lambda rows: torch.from_numpy(change[rows])[None]))[:, 0]
        expected = fit.noise * (1 - 1 / gain) * float((1 - fit.left()).square().sum())
        size = float(moved @ fit.sums.gram @ moved)
        if size < 2 * expected:
            fit.mean = fit.mean + LONGEST_STEP * moved * expected / max(size, expected)

    def spread(self, changes: Callable[[Index], Tensor], priors: Tensor) -> None:
        """Give each member the fit to a changed target, under a moved prior.

        `changes` gives [member, row]. `priors` [member, feature] are in standard deviations.
        """
        fit = self.posterior
        posterior = Posterior(fit.sums, list(map(_cautious, self.choice.terms)), fit.noise)
        moments = self._moments(changes) + (priors * fit.noise / posterior.prior.sqrt()).T
        members = fit.mean + posterior.solve(moments).T
        self.expansion.coefficients = members[:, self._order].float().contiguous()

    def _moments(self, targets: Callable[[Index], Tensor]) -> Tensor:  # [feature, target]
        def with_targets(rows: Index) -> Tensor:
            return torch.cat([self._features(rows), targets(rows).float()])

        count = len(self._order)
        blocks = (
            block for fold in self.design.folds for block in self._whitened(fold, with_targets)
        )
        return reduce(torch.add, ((block[:count] @ block[count:].T).double() for block in blocks))

    def _features(self, rows: Index) -> Tensor:
        doses = torch.from_numpy(self.design.doses[rows])[None]
        features = self.expansion.features(torch.from_numpy(self.design.inputs(rows)).T, doses)
        return features.index_select(0, self._back)

    def _whitened(self, fold: Index, make: Callable[[Index], Tensor]) -> Iterator[Tensor]:
        """Blocks of `make`'s values [kind, row] that cover the fold."""
        weights, groups = self.design.weights, self.design.groups
        if groups is None or not self.sharing:
            for rows in _blocks(fold):
                yield Errors(torch.from_numpy(weights[rows])).whiten(make(rows))
            return
        for run in _runs(fold, groups):
            own = torch.from_numpy(weights[run])
            if len(run) <= 2 * BLOCK_ROWS:
                codes = torch.from_numpy(np.unique(groups[run], return_inverse=True)[1])
                yield Errors(own, codes, self.sharing).whiten(make(run))
                continue
            # One group that is too large to hold: its mean takes a pass of its own.
            total = sum(
                make(rows).double() @ torch.from_numpy(weights[rows]) for rows in _blocks(run)
            )
            shared = (total / own.sum() * pull(own.sum(), self.sharing)).float()[:, None]
            for rows in _blocks(run):
                yield Errors(torch.from_numpy(weights[rows])).whiten(make(rows) - shared)


def _cautious(term: Term) -> Term:
    """The term under the prior that the intervals assume.

    One smoothness serves a whole term, so wherever the truth turns sharply the prior is too narrow.
    """
    if isinstance(term, Safeguard):
        return Fixed(term.features, np.full_like(term.variances, WIDE))
    return Fixed(
        term.features, np.minimum(UNDERSMOOTHING * term.variances, np.maximum(term.variances, WIDE))
    )


def _blocks(rows: Index) -> list[Index]:
    return np.array_split(rows, -(-len(rows) // BLOCK_ROWS))


def _runs(fold: Index, groups: Index) -> list[Index]:
    """Whole groups, together in under two blocks of rows, or else one alone."""
    starts = np.flatnonzero(np.diff(groups[fold], prepend=-1))
    large = np.diff(starts, append=len(fold)) > BLOCK_ROWS
    cuts = (np.diff(starts // BLOCK_ROWS, prepend=0) > 0) | large
    return [run for run in np.split(fold, starts[cuts]) if len(run)]
