"""The means of one training set: the dose's, and then each outcome's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count

import numpy as np
import torch
from numpy.typing import NDArray

from cmsm.core.arrays import Floats, Index, Mask
from cmsm.core.columns import LINEAR_RANGE, OUTLIER_LIMIT, Outcome
from cmsm.networks.link import Link
from cmsm.training.bootstrap import Stream, generator
from cmsm.training.panels import own_lines, periods
from cmsm.training.prepare import Located, TrainingSet
from cmsm.training.surface import balancing
from cmsm.training.surface.axes import Coordinate, line, single
from cmsm.training.surface.errors import Errors
from cmsm.training.surface.problem import Problem
from cmsm.training.surface.regression import Design, Regression
from cmsm.training.surface.search import search
from cmsm.training.surface.terms import Feature, Smooth
from cmsm.training.surface.variables import Variable, covariates, unit_form

FOLDS = 10
ROUNDS = 10
SEARCH_ROWS = 4000, 16_000  # the least and the most; between them, an eighth of the rows
SEARCH_VALUES = 4_000_000  # rows times features
GREATEST_BUDGET = 1200
SWAYED_ROWS = 2000
CLEARLY = 1.5  # standard errors; one is often reached where causes do multiply
LEAST_EXPECTED = 1e-3  # the standard deviation from which the expected dose is adjusted for
# What the dose's mean misses can confound, while what it overfits costs only a little precision.
# A propensity has no slack: the bounds rest on its being calibrated.
DOSE_SLACK = 2.0


@dataclass(frozen=True)
class Means:
    data: TrainingSet  # with the links that were chosen
    dose: Regression
    outcomes: list[Regression]

    @cached_property
    def located(self) -> Located:
        outcomes = np.column_stack([fit.predicted for fit in self.outcomes])
        return Located(self.data, self.dose.predicted[:, None], outcomes)

    def swayed(self, name: str, rng: np.random.Generator) -> Floats:
        """What an input does to the dose's mean and to each outcome's, over their noise.

        It is half the mean square of a mean's move, when the input is taken from another row.
        """
        columns, fits = self.data.columns, [self.dose, *self.outcomes]
        given = self.data.observed & ~columns.lacking(self.data.rows.x, [name])
        rows, own = rng.permutation(np.flatnonzero(given))[:SWAYED_ROWS], columns.features([name])

        def sums(x: NDArray[np.float32]) -> NDArray[np.float32]:
            inputs = np.column_stack([x, expected := self.dose.at(x, rows)])
            return np.stack([expected, *(fit.at(inputs, rows) for fit in self.outcomes)])

        before = sums(x := self.data.rows.x[rows])
        x[:, own] = np.roll(x[:, own], 1, 0)
        squares = np.average(np.square(sums(x) - before), 1, [fit.weights[rows] for fit in fits])
        return np.asarray(squares / 2 / [fit.posterior.noise for fit in fits])


def fit_means(
    data: TrainingSet, seed: int, show: Callable[[float], None] = lambda _: None
) -> Means:
    """`show` is given the share that is done."""
    fitter, columns, x = _Fitter(data, seed), data.columns, data.rows.x
    problem, design, sample, fitted = fitter.problem, fitter.design, fitter.sample, count()

    def regress(problem: Problem, design: Design, target: NDArray[np.float32]) -> Regression:
        before, whole = next(fitted), 1 + len(columns.outcomes) + len(data.rivals)
        return fitter.regress(problem, design, target, lambda done: show((before + done) / whole))

    dose, treatment = regress(problem, design, data.t[:, 0]), columns.treatment
    name = treatment.name
    # The fit to all rows, not a held-out one: what it leaves of the dose is then unrelated, in
    # expectation, to whatever it has missed, which is what keeps that from confounding.
    places = dose.fitted[sample].astype(np.float64)
    expected = Variable(f"expected {name}", Coordinate(unit_form(x.shape[1])), places, natural=None)
    itself = Variable(
        name, Coordinate(unit_form(0), dose=True), problem.target.numpy(), natural=treatment.unwarp
    )
    expected_dose = expected if places.std() > LEAST_EXPECTED else None
    if problem.link:
        itself = balancing.two_valued(itself)
    problem = replace(
        problem,
        dose=itself,
        expected_dose=expected_dose,
        given=problem.given + balancing.features(itself, expected_dose, problem.link),
        rounds=min(ROUNDS, 4 + ROUNDS // len(columns.outcomes)),
        hints=_hints(dose),
    )
    design = replace(design, inputs=lambda rows: np.column_stack([x[rows], dose.fitted[rows]]))

    def explain(outcome: Outcome, target: NDArray[np.float32]) -> tuple[Regression, Outcome]:
        fit = regress(replace(problem, link=Link.of(outcome)), design, target)
        if rival := data.rivals.get(outcome.name):
            logged = regress(replace(problem, link=Link.of(rival)), design, target)
            if not _clearly_better(fit, logged, target, data):
                return logged, rival
        return fit, outcome

    fits, described = zip(*map(explain, columns.outcomes, data.y.T), strict=True)
    columns = columns.changed(outcomes=list(described))
    return Means(replace(data, columns=columns), dose, list(fits))


def fit_chances(data: TrainingSet, marks: Mask) -> Floats:
    """Each row's chance of being marked, given its covariates."""
    fitter, share = _Fitter(data, 0), float(np.average(marks, weights=data.weights))
    spread = (share * (1 - share)) ** 0.5
    problem = replace(fitter.problem, link=Link(True, -share / spread, (1 - share) / spread))
    fit = fitter.regress(problem, fitter.design, ((marks - share) / spread).astype(np.float32))
    return share + spread * fit.means(fit.fitted).astype(np.float64)


class _Fitter:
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
        slack = 1.0 if problem.dose or problem.link else DOSE_SLACK
        return Regression(choice, design, target, slack, problem.link)


def _hints(dose: Regression) -> tuple[Smooth, ...]:
    """What shapes the dose is what could confound, so it is tried on the outcome at no cost."""
    return tuple(term for term in dose.choice.clear if term.variables and not term.category)


def _clearly_better(
    plain: Regression, logged: Regression, target: NDArray[np.float32], data: TrainingSet
) -> bool:
    """Held out, with both given the variance of a count."""
    assert logged.link
    low, both = logged.link.low, np.stack([plain.predicted, logged.predicted])
    squares = np.square(target - both) / ((both.mean(0) - low).clip(min=0) - 0.1 * low)
    gains = np.bincount(
        data.units(np.arange(len(target))), data.weights * (squares[1] - squares[0])
    )
    return bool(gains.sum() > CLEARLY * np.linalg.norm(gains - gains.mean()))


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
    time = 0 * names if period is None else x[:, period].astype(np.float64)
    knots, units = np.unique(names, return_inverse=True)
    level, slope = own_lines(units, time, x, data.t[:, 0], data.weights)
    of_unit = partial(single, Coordinate(unit_form(feature)), names[sample], knots)
    found: list[Feature] = [((of_unit(level), 0),)]
    if period is not None and slope.any():
        ends = np.array([-1.0, 1])
        running = line(Coordinate(unit_form(period)), time[sample], ends, ends), 0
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
