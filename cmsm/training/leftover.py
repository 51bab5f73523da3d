"""The check for measured confounding that the model has left.

A pattern that the outcome's mean missed, the dose's mean has usually missed too, so the check needs
a learner of another family: boosted trees, which try to predict the held-out residuals.
"""

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from cmsm.core.arrays import Floats
from cmsm.core.card import Leftover
from cmsm.core.notices import Notice
from cmsm.training.dependence import Dependence
from cmsm.training.prepare import Located

MAX_ROWS, MAX_FEATURES, FOLDS = 20_000, 60, 3
FOUND = 2.0  # standard errors, by which trees must predict residuals that they never saw
CLEAR = 2.5  # standard errors of the bias
MATERIAL = 0.4  # of the slope's own standard error. Trees find only a part of what is left


def check(
    located: Located, rows: NDArray[np.int64], residuals: Floats, rng: np.random.Generator
) -> tuple[dict[str, Leftover], list[Notice]]:
    """`residuals` are the held-out ones of `rows`, standardised: [outcome, row]."""
    data, kept = located.data, rng.permutation(len(rows))[:MAX_ROWS]
    rows, residuals = rows[kept], residuals[:, kept]
    dependence, folds = data.dependence.take(rows), np.zeros(len(rows), np.int64)
    for number, fold in enumerate(dependence.folds(np.arange(len(rows)), FOLDS, rng)):
        folds[fold] = number
    x = _features(located, rows)
    roots = np.sqrt(data.weights[rows].astype(np.float64))

    def centred(values: Floats) -> Floats:
        return roots * (values - np.average(values, weights=roots**2))

    def pattern(residual: Floats, fitted: Floats | float = 0.0) -> list[Floats]:
        """What trees, given the residuals plus `fitted`, predict beyond `fitted`; if it is real."""
        if not x.size:
            return []
        found = centred(_boosted(x, residual + fitted, folds) - fitted)
        return [found] if dependence.z_score(found * centred(residual)) > FOUND else []

    dose = (data.t - located.dose)[rows, 0].astype(np.float64)
    # Trees learn far more from the whole dose than from the scraps that a fit has left of it.
    # But they see no factors.
    in_dose = pattern(dose, 0.0 if data.levels else located.dose[rows, 0].astype(np.float64))
    treatment = data.columns.treatment
    low, high = np.quantile(data.doses[rows], [0.25, 0.75], method="nearest")
    doses = (low, high) if low < high else treatment.usual
    change = f"raising {treatment.name} from {doses[0]:.4g} to {doses[1]:.4g}"
    if arms := treatment.arms:
        doses, change = (arms.untreated.dose, arms.treated.dose), treatment.name
    step = float(np.diff(treatment.encode(doses))[0])

    leftovers, notices = {}, []
    for outcome, residual in zip(data.columns.outcomes, residuals, strict=True):
        patterns = in_dose + pattern(residual)
        bias, error, sampling = _bias(centred(dose), centred(residual), patterns, dependence)
        size, spread = (step * outcome.scale * value for value in (bias, error))
        leftovers[outcome.name] = Leftover(doses=doses, bias=size, standard_error=abs(spread))
        if abs(bias) > max(CLEAR * error, MATERIAL * sampling):
            message = (
                f'The model of "{outcome.name}" has missed a pattern in the covariates that also '
                f"drives the dose. The effect of {change} is too "
                f"{'high' if size > 0 else 'low'} by "
                f"{abs(size):.2g} or several times that, so do not trust the intervals. Try more "
                "rows; a covariate that states the pattern, such as a region or a threshold; "
                "--position for coordinates; or --fixed-effects for a site's or a day's own level."
            )
            notices.append(
                Notice(code="residual_confounding", message=message, columns=[outcome.name])
            )
    return leftovers, notices


def _features(located: Located, rows: NDArray[np.int64]) -> NDArray[np.float32]:
    """The covariates; of very many, those most related to the dose in their level or size."""
    x, t = located.data.rows.x[:, located.data.columns.starts[0] :], located.data.t
    if x.shape[1] <= MAX_FEATURES:
        return x[rows]
    some, relevance = rows[:4000], np.zeros(x.shape[1])
    for left in (x[some], np.abs(x[some])):
        for right in (t[some], np.abs(t[some] - t[some].mean())):
            products = ((left - left.mean(0)) * (right - right.mean())).mean(0)
            relevance += np.square(products / (left.std(0) + 1e-6) / (right.std() + 1e-6))
    return x[np.ix_(rows, np.argsort(-relevance, kind="stable")[:MAX_FEATURES])]


def _boosted(x: NDArray[np.float32], target: Floats, folds: NDArray[np.int64]) -> Floats:
    """Each row's prediction by trees that were grown on the other folds."""
    tamed, predictions = target.clip(*np.quantile(target, [0.005, 0.995])), np.zeros(len(target))
    trees = HistGradientBoostingRegressor(
        max_iter=60,
        learning_rate=0.15,
        max_leaf_nodes=16,
        max_bins=127,
        early_stopping=False,
        random_state=0,
    )
    with threadpool_limits(1, "openmp"):  # the trees are too small to gain from threads
        for fold in np.unique(folds):
            if (others := folds != fold).any():
                predictions[~others] = trees.fit(x[others], tamed[others]).predict(x[~others])
    return predictions


def _bias(
    dose: Floats, outcome: Floats, patterns: list[Floats], dependence: Dependence
) -> tuple[float, float, float]:
    """How far adjusting for the patterns lowers the slope; that figure's error, and the slope's."""

    def error_of(scores: Floats) -> float:
        return float(dependence.variance(scores).value ** 0.5)

    size = np.square(dose).sum() + 1e-300
    if not patterns:
        return 0.0, 0.0, error_of(dose * outcome) / size
    terms = np.column_stack(patterns)
    in_dose = terms @ np.linalg.lstsq(terms, dose)[0]
    own = dose - in_dose
    rest = outcome - dose * (own * outcome).sum() / (np.square(own).sum() + 1e-300)
    in_outcome = terms @ np.linalg.lstsq(terms, rest)[0]
    # The bias is a product of two fits, and has the error of each.
    error = error_of(in_dose * rest + in_outcome * own)
    return float((in_dose * rest).sum() / size), error / size, error_of(dose * rest) / size
