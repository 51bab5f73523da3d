"""A better mean, where the noise is far from normal: most of one scoring step.

Least squares wastes what two modes, a sharp edge or an uneven spread say of where the mean lies.
The networks have learnt those, so their score is a less noisy stand-in for the residual.
"""

import numpy as np
from numpy.typing import NDArray

from cmsm.networks.blocks import for_all_members
from cmsm.networks.density import Density
from cmsm.networks.network import Network
from cmsm.training.blending import densities, moved_outcomes
from cmsm.training.prepare import Located
from cmsm.training.surface.regression import Regression

MAX_ROWS = 20_000  # with more, precision matters less than resting on no model of the noise
WORTHWHILE = 1.5  # the score's information, over that of least squares


def sharpen(fits: list[Regression], network: Network, located: Located) -> None:
    data, moved = located.data, moved_outcomes(network, located)
    plain = [index for index in range(len(fits)) if index not in moved]
    if len(data.rows) > MAX_ROWS or not plain:
        return
    residuals = data.y - np.column_stack([fit.fitted for fit in fits])
    scores, recentred = np.zeros_like(residuals), located.outcomes + residuals

    def record(rows: NDArray[np.int64], density: Density) -> None:
        values = for_all_members(network, recentred[rows])
        scores[rows] = density.location_score(values).T.cpu().numpy()

    list(densities(network, located, data.observed, record))
    for index in plain:
        score, residual = scores[:, index].astype(np.float64), residuals[:, index]
        score -= np.average(score, weights=data.weights)
        information = np.average(score**2, weights=data.weights)
        gain = information * np.average(residual**2, weights=data.weights)
        if gain >= WORTHWHILE:
            fits[index].sharpen(score / information - residual, gain)
