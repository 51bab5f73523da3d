"""The means of one training set: the dose's, and then each outcome's."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.data.schema import LINEAR_RANGE
from cmsm.training.bootstrap import Stream, generator
from cmsm.training.prepare import OUTLIER_LIMIT, Located, TrainingSet
from cmsm.training.surface.axes import Coordinate
from cmsm.training.surface.errors import Errors
from cmsm.training.surface.problem import Choice, Problem
from cmsm.training.surface.regression import Design, Index, Regression
from cmsm.training.surface.search import search
from cmsm.training.surface.variables import MAX_UNITS, Variable, covariates, unit_form

FOLDS = 10
ROUNDS = 10
SEARCH_ROWS = 4000, 16_000  # the least and the most; between them, an eighth of the rows
SEARCH_CELLS = 4_000_000  # rows times features
GREATEST_BUDGET = 1200
# What the dose's mean misses can confound, while what it overfits costs only a little precision.
DOSE_SLACK = 2.0


@dataclass(frozen=True)
class Means:
    dose: Regression
    outcomes: list[Regression]
    terms: list[list[str]]  # for each outcome, the shapes beyond lines that clearly matter

    def locate(self, data: TrainingSet) -> Located:
        outcomes = np.column_stack([fit.held_out for fit in self.outcomes])
        return Located(data, self.dose.held_out[:, None], outcomes)


def fit_means(data: TrainingSet, seed: int) -> Means:
    rng = generator(seed, Stream.SURFACE)
    columns, x, observed = data.columns, data.rows.x, np.flatnonzero(data.observed)
    units, absorb = _units(data)
    # Where each group has an effect of its own, a group cannot be held out whole.
    groups = None if data.fixed_effects and not absorb else data.rows.groups
    weights = data.weights.astype(np.float64)
    # An outcome that was pulled in no longer fits the extreme dose or covariate that explains it.
    pulled = np.flatnonzero((np.abs(data.y) >= OUTLIER_LIMIT).any(1))
    weights[pulled[(np.abs(x[pulled]) > LINEAR_RANGE).any(1)]] *= 1e-6
    weights[pulled[np.abs(columns.treatment.unwarp(data.t[pulled, 0])) > LINEAR_RANGE]] *= 1e-6
    weights *= weights.sum() / np.square(weights).sum()  # to sum to the effective number of rows
    design = Design(
        lambda rows: torch.from_numpy(x[rows]).T,
        data.t[:, 0],
        weights,
        groups,
        _folds(observed, groups, rng),
    )

    sample = _sample(data, observed, groups, rng)
    inputs = design.inputs(sample)
    codes = (
        None
        if groups is None
        else torch.from_numpy(np.unique(groups[sample], return_inverse=True)[1])
    )
    problem = Problem(
        target=_column(data.t, sample, 0),
        errors=Errors(torch.from_numpy(weights[sample]), codes),
        covariates=covariates(columns, inputs, units),
        budget=min(450 + len(sample) // 12, GREATEST_BUDGET),
        rounds=ROUNDS,
        absorb=absorb,
    )

    def regress(
        problem: Problem, design: Design, target: NDArray[np.float32]
    ) -> tuple[Choice, Regression]:
        choice = search(problem)
        if len(sample) < len(observed):  # more rows can tell finer detail
            choice.resize(float(weights.sum()), problem.budget)
        return choice, Regression(choice, design, target, 1.0 if problem.dose else DOSE_SLACK)

    choice, dose = regress(problem, design, data.t[:, 0])
    # The fit to all rows, not a held-out one: what it leaves of the dose is then unrelated, in
    # expectation, to whatever it has missed, which is what keeps that from confounding.
    expected = Variable(
        f"expected {columns.treatment.name}",
        Coordinate(unit_form(columns.width)),
        dose.fitted[sample].astype(np.float64),
        natural=None,
    )
    problem = replace(
        problem,
        dose=Variable(
            columns.treatment.name,
            Coordinate(unit_form(0), dose=True),
            problem.target.numpy(),
            natural=columns.treatment.unwarp,
        ),
        expected_dose=expected if expected.places.std() > 1e-3 else None,
        rounds=min(ROUNDS, 4 + ROUNDS // len(columns.outcomes)),
        hints=tuple(choice.clear),
    )
    design = replace(
        design,
        inputs=lambda rows: torch.from_numpy(np.column_stack([x[rows], dose.fitted[rows]])).T,
    )
    fits = [
        regress(replace(problem, target=_column(data.y, sample, index)), design, data.y[:, index])
        for index in range(len(columns.outcomes))
    ]
    names = [list(dict.fromkeys(term.name for term in choice.clear)) for choice, _ in fits]
    return Means(dose, [fit for _, fit in fits], names)


def _column(values: NDArray[np.float32], rows: Index, index: int) -> Tensor:
    return torch.from_numpy(values[rows, index]).double()


def _units(data: TrainingSet) -> tuple[NDArray[np.float64] | None, bool]:
    """The encoded values of a numeric covariate that is the group; or, are they too many?"""
    for start, column in zip(data.columns.starts, data.columns.covariates, strict=False):
        if column.name == data.columns.group and column.levels is None:
            units = np.unique(data.rows.x[:, start]).astype(np.float64)
            return (units, False) if len(units) <= MAX_UNITS else (None, True)
    return None, False


def _folds(rows: Index, groups: Index | None, rng: np.random.Generator) -> list[Index]:
    if groups is None:
        return [np.sort(fold) for fold in np.array_split(rng.permutation(rows), FOLDS)]
    rows = rows[np.argsort(groups[rows], kind="stable")]
    present, codes = np.unique(groups[rows], return_inverse=True)
    fold = (rng.permutation(len(present)) % FOLDS)[codes]
    return [rows[fold == index] for index in np.unique(fold)]


def _sample(
    data: TrainingSet, rows: Index, groups: Index | None, rng: np.random.Generator
) -> Index:
    """The rows on which terms are chosen. They include the extremes, where curves must reach."""
    least, most = SEARCH_ROWS
    size = min(
        max(least, len(rows) // 8), most, max(least, SEARCH_CELLS // max(data.columns.width, 1))
    )
    if len(rows) <= size:
        return rows
    keys = rng.random(len(rows))
    if groups is not None and len(rows) < 10 * groups.max():  # small groups stay whole
        keys = rng.random(groups.max() + 1)[groups[rows]]
    doses = data.t[rows, 0]
    keys[[doses.argmin(), doses.argmax()]] = -1
    return np.sort(rows[np.argpartition(keys, size)[:size]])
