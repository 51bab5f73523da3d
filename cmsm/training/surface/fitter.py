"""The rows, folds and variables on which the means of one training set are fitted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray

from cmsm.core.arrays import Index
from cmsm.core.columns import LINEAR_RANGE, OUTLIER_LIMIT
from cmsm.networks.link import Link
from cmsm.training.bootstrap import Stream, generator
from cmsm.training.panels import own_lines, periods
from cmsm.training.prepare import TrainingSet
from cmsm.training.surface.axes import Coordinate, line, single
from cmsm.training.surface.errors import Errors
from cmsm.training.surface.problem import Problem
from cmsm.training.surface.regression import Design, Regression
from cmsm.training.surface.search import search
from cmsm.training.surface.terms import Feature, Unknown
from cmsm.training.surface.variables import covariates, unit_form

FOLDS = 10
ROUNDS = 10
SEARCH_ROWS = 4000, 16_000  # the least and the most; between them, an eighth of the rows
SEARCH_VALUES = 4_000_000  # rows times features
GREATEST_BUDGET = 1200
SIGNS = 16
# What the dose's mean misses can confound, while what it overfits costs only a little precision.
# A propensity has no slack: the bounds rest on its being calibrated.
DOSE_SLACK = 2.0


class Fitter:
    """What the means of one training set share. Its `problem` and `design` are the dose's."""

    def __init__(self, data: TrainingSet, seed: int) -> None:
        self.lots, self.rows = data.lots, np.flatnonzero(data.observed)
        self.rng = generator(seed, Stream.SURFACE)
        # Where a group may have an effect of its own, it cannot be held out whole.
        groups = data.lots if data.fixed_effects or data.by_day else data.rows.groups
        folds, x = _folds(self.rows, groups, self.rng), data.rows.x
        self.design = Design(lambda rows: x[rows], data.t[:, 0], _weights(data), groups, folds)
        self.sample = _sample(data, self.rows, groups, self.rng)
        self.problem = _dose_problem(data, self.design, self.sample)
        self.signs: list[Feature] = []
        if self.problem.given:  # the groups are too many for an effect each
            [(unit, _)], rng = self.problem.given[0], generator(seed, Stream.SIGNS)
            signs = replace(unit, table=rng.choice([-1.0, 1], (SIGNS, len(unit.knots))))
            self.signs = [((signs, index),) for index in range(SIGNS)]

    def regress(
        self,
        problem: Problem,
        design: Design,
        target: NDArray[np.float32],
        show: Callable[[float], None] = lambda _: None,
    ) -> Regression:
        problem = replace(problem, target=torch.from_numpy(target[self.sample]).double())
        if self.lots is not None and _constant(target, self.lots, self.rows):
            problem, design = _counted_once(problem, design, self.lots, self.sample)
        choice = search(problem, self.rng, show)
        if len(self.sample) < len(self.rows):  # more rows can tell finer detail
            choice.resize(float(design.weights.sum()), problem.budget)
        if problem.dose and self.signs:
            choice.terms.append(Unknown(self.signs, np.full(len(self.signs), 1e-12)))
        slack = DOSE_SLACK if problem.target_is == "a dose" else 1.0
        return Regression(choice, design, target, slack, problem.link)


def _constant(target: NDArray[np.float32], lots: Index, rows: Index) -> bool:
    """Whether the rows of each lot are copies, as far as this target goes."""
    some = np.zeros(lots.max() + 1, np.float32)
    some[lots[rows]] = target[rows]
    return bool((some[lots[rows]] == target[rows]).all())


def _counted_once(
    problem: Problem, design: Design, lots: Index, sample: Index
) -> tuple[Problem, Design]:
    """Copies would pass for independent evidence, and the mean would learn them by heart."""
    _, firsts, own, counts = np.unique(lots[sample], True, True, True)
    copies = torch.from_numpy(counts[own]).double()
    errors = replace(problem.errors, weights=problem.errors.weights / copies, copies=copies)
    weights = design.weights / np.bincount(lots)[lots]
    return replace(problem, errors=errors, distinct=firsts), replace(design, weights=weights)


def _weights(data: TrainingSet) -> NDArray[np.float64]:
    """They sum to the effective number of rows."""
    weights = data.weights.astype(np.float64)
    # An outcome that was pulled in no longer fits the extreme dose or covariate that explains it.
    pulled = np.flatnonzero((np.abs(data.y) >= OUTLIER_LIMIT).any(1))
    doses = data.columns.treatment.standardise(data.doses[pulled])
    causes = np.column_stack([data.rows.x[pulled].astype(np.float64), doses])
    weights[pulled[(np.abs(causes) > LINEAR_RANGE).any(1)]] *= 1e-6
    return weights * weights.sum() / np.square(weights).sum()


def _dose_problem(data: TrainingSet, design: Design, sample: Index) -> Problem:
    columns = data.columns
    units, given = None, []
    for feature, column in zip(columns.starts, columns.covariates, strict=False):
        if column.name == columns.group and column.levels is None:  # numbers name the groups
            if data.fixed_effects:
                units = np.unique(data.rows.x[:, feature]).astype(np.float64)
            else:
                given = _own_doses(data, feature, sample)
    some, groups = data.take(sample).rows, None
    clusters = None if some.groups is None else torch.from_numpy(some.groups)
    if design.groups is not None:
        groups = torch.from_numpy(np.unique(design.groups[sample], return_inverse=True)[1])
    return Problem(
        target=torch.from_numpy(data.t[sample, 0]).double(),
        errors=Errors(torch.from_numpy(design.weights[sample]), groups),
        covariates=covariates(columns, torch.from_numpy(some.x).T, units, periods(columns, some)),
        budget=min(450 + len(sample) // 12, GREATEST_BUDGET),
        rounds=ROUNDS,
        distinct=slice(None),
        given=tuple(given),
        clusters=groups if data.fixed_effects and not data.dated else clusters,
        link=Link.of_dose(columns.treatment),
    )


def _own_doses(data: TrainingSet, feature: int, sample: Index) -> list[Feature]:
    """Each group's level and trend in the dose. With a random effect, they do for the slope what
    fixed effects and trends do (Mundlak)."""
    x, period = data.rows.x, next(iter(periods(data.columns, data.rows).values()), None)
    names = x[:, feature].astype(np.float64)
    time = period.times if period else 0 * names
    knots, units = np.unique(names, return_inverse=True)
    level, slope = own_lines(units, time, x, data.t[:, 0], data.weights)
    of_unit = partial(single, Coordinate(unit_form(feature)), names[sample], knots)
    found: list[Feature] = [((of_unit(level), 0),)]
    if period and slope.any():
        ends = np.array([-1.0, 1])
        running = line(Coordinate(period.form), time[sample], ends, ends), 0
        found += [(own := (of_unit(slope), 0),), (own, running)]
    return found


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
        max(least, len(rows) // 8), most, max(least, SEARCH_VALUES // max(data.columns.width, 1))
    )
    if len(rows) <= size:
        return rows
    keys = rng.random(len(rows))
    if groups is not None and len(rows) < 10 * groups.max():  # small groups stay whole
        keys = rng.random(groups.max() + 1)[groups[rows]]
    doses = data.t[rows, 0]
    keys[[doses.argmin(), doses.argmax()]] = -1
    return np.sort(rows[np.argpartition(keys, size)[:size]])
