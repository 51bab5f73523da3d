"""How widely the dose and the outcomes vary in each level, for the networks, which see no levels.

A country's temperature may vary five times as much as another's, and overlap, the local slope and
the bounds all depend on that. A level's mean absolute residual is shrunk by empirical Bayes.
"""

import numpy as np
from numpy.typing import NDArray

from cmsm.core.arrays import Floats, Index
from cmsm.training.prepare import TrainingSet

WILD = 8.0  # times the usual size of a residual


def with_spreads(data: TrainingSet, residuals: NDArray[np.float32]) -> None:
    """Set the levels' spreads from the `residuals` [row, variable], and the rows' own features.

    A training row's leave its own residual out, or a network would read that from them.
    """
    if (levels := data.levels) is None:
        return
    counted = data.observed.astype(np.float64)
    spreads = np.zeros((levels.starts[-1], residuals.shape[1]), np.float32)
    for index, sizes in enumerate(np.abs(residuals.T.astype(np.float64))):
        sizes = (sizes / (np.average(sizes, weights=counted) + 1e-300)).clip(max=WILD) * counted
        features = np.zeros(len(sizes))
        for (codes, count, *_), slots in zip(data.groupings, levels.slots, strict=True):
            totals, rows = (np.bincount(codes, own, count) for own in (sizes, counted))
            prior = _prior_rows(codes, sizes, counted, totals, rows)
            start = levels.starts[slots.start]
            spreads[start : start + count, index] = own = np.log((totals + prior) / (rows + prior))
            features += np.log((totals[codes] - sizes + prior) / (rows[codes] - counted + prior))
            sizes = sizes / np.exp(own)[codes]
        data.rows.x[:, index] = features
    levels.arrays["spreads"] = spreads


def _prior_rows(
    codes: Index, sizes: Floats, counted: Floats, totals: Floats, rows: Floats
) -> float:
    """The variance within levels over that between them, by the analysis of variance."""
    means, present = totals / rows.clip(min=1), np.count_nonzero(rows)
    within = counted @ np.square(sizes - means[codes]) / max(counted.sum() - present, 1)
    between = (rows @ np.square(means - totals.sum() / rows.sum()) - within * present) / rows.sum()
    return float(max(within, 1e-6) / max(between, 1e-6) + 0.5)
