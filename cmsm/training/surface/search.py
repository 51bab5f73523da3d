"""Choosing the terms of one mean, on a sample of the rows.

Each round tunes the priors, looks over the residuals, and admits the terms that raise the marginal
likelihood by more than the search for them could have by chance.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from cmsm.training.dependence import clustered
from cmsm.training.surface.admission import admit
from cmsm.training.surface.errors import Errors
from cmsm.training.surface.neurons import dense
from cmsm.training.surface.posterior import Sums, tuned
from cmsm.training.surface.problem import Choice, Problem
from cmsm.training.surface.proposals import ABSORBED, Proposals
from cmsm.training.surface.scoring import first_sums, scored
from cmsm.training.surface.terms import Term, sample_features


def search(problem: Problem, rng: np.random.Generator, show: Callable[[float], None]) -> Choice:
    proposals, rows = Proposals(problem), len(problem.target)
    sharing = problem.errors.estimate_sharing(problem.target - problem.target.mean())
    penalties = [grouping.penalty for grouping in problem.errors.groupings]
    choice, looked = Choice(proposals.first_terms(), 0.5, sharing, penalties), math.inf
    choice.unit = proposals.unit
    for number in range(problem.rounds):
        fit = _Fit(problem, choice, 3 if number else 4)
        show(0.9 * (1 - 0.75 ** (number + 1)))  # most searches end early
        if number == 1 and proposals.follow_response(choice, fit.coefficients):
            fit = _Fit(problem, choice, 3)

        candidates = proposals.leads(choice, fit.coefficients, fit.scores())
        if number == 1 or choice.noise < 0.9 * looked:  # the picture has changed
            looked = choice.noise
            candidates += proposals.discoveries(choice, fit.coefficients, fit.without)
        best = -math.inf
        if candidates := [t for t in candidates if len(t.used) and not proposals.absorbed(t)]:
            features = [feature for term in candidates for feature in term.features]
            trial = fit.errors.whiten(sample_features(features, rows))
            known = fit.features, fit.residuals, fit.posterior, problem.clusters
            for term, odds in admit(candidates, trial, *known):
                proposals.adopt(term)
                choice.terms.append(term)
                best = max(best, odds)
        grown = choice.resize(proposals.rows, problem.budget)
        if number > 0 and best < 1 and not grown:
            break
    choice.terms += proposals.safeguards()
    fit = _Fit(problem, choice, 3)
    if problem.target_is == "a dose":
        _try_networks(proposals, fit, rng)
    return choice


def _try_networks(proposals: Proposals, fit: "_Fit", rng: np.random.Generator) -> bool:
    """Where the covariates clearly act through curves, networks may see more in them."""
    choice = fit.choice
    bent = [term for term in choice.smooths if all(v.ordered for v in term.variables)]
    if not set(bent) & set(choice.clear):
        return False
    unseen, seen = fit.left_out(), fit.without([])
    known = fit.without([proposals.lines, *bent]) - unseen
    variables = proposals.leading(choice, fit.coefficients, seen)
    choice.dense = dense(variables, known, unseen, proposals.problem.distinct, rng)
    return choice.dense.term is not None


class _Fit:
    """The choice as it stands, fitted to the sample. That updates its priors and its errors."""

    def __init__(self, problem: Problem, choice: Choice, rounds: int) -> None:
        self.problem, self.choice, features = problem, choice, choice.features
        self._raw = sample_features(features, len(problem.target))
        if problem.link:
            known = torch.tensor([choice.coefficients.get(f, 0) for f in features]).float()
            start, solve = (known @ self._raw).double(), partial(self._solve, rounds=2)
            if (offsets := choice.offsets) is None:
                offsets = first_sums(problem.link, problem.target, problem.errors)
            scored(problem.link, problem.target, problem.errors.weights, start + offsets, solve)
        else:
            self._solve(problem.target / choice.unit, problem.errors.weights, 1, rounds)
        choice.coefficients = dict(zip(features, self.coefficients.tolist(), strict=True))
        if problem.clusters is not None and problem.dose:  # the dose's mean had better overfit
            choice.excess = self._excess(problem.clusters)

    def _solve(self, target: Tensor, weights: Tensor, factor: float, rounds: int) -> Tensor:
        choice = self.choice
        errors, groupings = self.problem.errors, choice.penalised(self.problem.errors.groupings)
        self.errors = replace(errors, weights=weights, sharing=choice.sharing, groupings=groupings)
        white = self.errors.whiten(torch.cat([self._raw, target[None].float()]))
        sums = Sums((white @ white.T).double(), self.errors.rows, factor * choice.excess)
        self.posterior = tuned(sums, choice.terms, choice.noise, rounds)
        mean, self.features = self.posterior.mean.float(), white[:-1]
        self.coefficients = self.posterior.mean.numpy()
        self.residuals, fitted = white[-1] - mean @ self.features, mean @ self._raw
        choice.noise = self.posterior.noise
        choice.sharing = self.errors.estimate_sharing(target - fitted)
        if absorber := self.errors.absorber:
            tuned_groupings = absorber.retuned((target - fitted).numpy()).groupings
            choice.penalties = [grouping.penalty for grouping in tuned_groupings]
            choice.offsets = target - fitted - self.residuals / weights.sqrt()
            return fitted + choice.offsets
        return fitted.double()

    def _excess(self, clusters: Tensor) -> float:
        """A typical line's variance with each cluster counted as one, over that with each row."""
        count = sum(len(term.variances) for term in self.choice.terms[:2])
        lines, by = self.features[:count], Errors(self.errors.weights, clusters)
        raw = self._raw[:count]
        varied = (raw - by.group_means(raw)[:, clusters]).square().mean(1) > 0.1
        varied &= lines.square().mean(1) > ABSORBED
        scores = lines[varied] * self.residuals
        ratios = clustered(scores, clusters) / scores.square().sum(1)
        return max(float(ratios.log().mean().exp().nan_to_num(1)), 1)

    def without(self, terms: Iterable[Term]) -> Tensor:
        """The residuals [row], with these terms' part put back. A link's have one spread."""
        spans = map(self.choice.span, terms)
        back = sum(self.posterior.mean[span].float() @ self.features[span] for span in spans)
        return (self.residuals + back) / self.problem.errors.weights.sqrt()

    def left_out(self) -> Tensor:
        """The residuals [row] that the fit would have without each row and its copies."""
        leverage = self.posterior.explained(self.features.double()).square().sum(0)
        return self.without([]) / (1 - leverage * self.errors.copies).clamp(min=0.1)

    def scores(self) -> Tensor:
        """[row], whose product with an unwhitened feature is that feature's score."""
        roots = self.errors.weights.sqrt()
        return self.errors.whiten(self.residuals[None] / roots)[0] * roots
