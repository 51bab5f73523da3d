"""How widely the dose and the outcomes vary in each level, for the networks, which see no levels.

A country's temperature may vary five times as much as another's, and overlap, the local slope and
the bounds all depend on that. A level's mean absolute residual is shrunk by empirical Bayes.
"""

import numpy as np
from numpy.typing import NDArray

from cmsm.core.arrays import Floats, Index
from cmsm.training.absorbing import nested
from cmsm.training.prepare import TrainingSet

WILD = 8.0  # times the usual size of a residual


def with_spreads(data: TrainingSet, residuals: NDArray[np.float32]) -> None:
    """Set the levels' spreads from the `residuals` [row, variable], and the rows' own features.

    A training row's leave its own residual out, or a network would read that from them.
    """
    if (levels := data.levels) is None:
        return
    observed, units = np.flatnonzero(data.observed), data.dependence.units
    spreads = np.zeros((levels.starts[-1], residuals.shape[1]), np.float32)
    stages = [
        (start, grouping.codes[observed], codes[observed])
        for grouping, start in zip(
            data.groupings, (levels.starts[s.start] for s in levels.slots), strict=True
        )
        # A cell's months are few each, so they first share what the whole cell has.
        for codes in (units, grouping.codes)
        if codes is not None and nested(grouping.codes[observed], codes[observed])
        if codes is not units or not nested(codes[observed], grouping.codes[observed])
    ]
    for index, sizes in enumerate(np.abs(residuals[observed].T.astype(np.float64))):
        sizes, features = (sizes / (sizes.mean() + 1e-300)).clip(max=WILD), np.zeros(len(sizes))
        for start, own, codes in stages:
            totals, rows = np.bincount(codes, sizes).astype(float), np.bincount(codes)
            prior = _prior_rows(codes, sizes, totals, rows)
            ratios = ((totals + prior) / (rows + prior))[codes]
            spreads[start + own, index] += np.log(ratios)  # once for each level
            features += np.log(
                ((totals[codes] - sizes).clip(min=0) + prior) / (rows[codes] - 1 + prior)
            )
            sizes = sizes / ratios
        data.rows.x[observed, index] = features
    levels.arrays["spreads"] = levels.averaged(spreads, data.rows.take(observed))


def _prior_rows(codes: Index, sizes: Floats, totals: Floats, rows: Index) -> float:
    """The variance within levels over that between them, by the analysis of variance."""
    means, present = totals / rows.clip(min=1), np.count_nonzero(rows)
    within = np.square(sizes - means[codes]).sum() / max(len(sizes) - present, 1)
    between = (rows @ np.square(means - totals.sum() / rows.sum()) - within * present) / rows.sum()
    return float(max(within, 1e-6) / max(between, 1e-6) + 0.5)
