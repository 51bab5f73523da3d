"""How well each row is predicted by the members that never trained on it (or on its group)."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.core.card import Fit
from cmsm.core.notices import Notice
from cmsm.networks.blocks import for_all_members
from cmsm.networks.density import Density
from cmsm.networks.network import Network
from cmsm.training.blending import densities, out_of_bag, sample
from cmsm.training.bootstrap import Bootstrap, Stream, generator
from cmsm.training.prepare import Located

KEPT_ROWS = 2_000  # for the diagnostic plot


class Assessment(NamedTuple):
    fits: dict[str, Fit]  # by outcome
    sample: NDArray[np.float64]  # [(observed, predicted, quantile), outcome, kept row]
    rows: NDArray[np.int64]  # those that were scored
    residuals: NDArray[np.float64]  # [outcome, row], standardised


def assess(network: Network, located: Located, bootstrap: Bootstrap, seed: int) -> Assessment:
    data, rng = located.data, generator(seed, Stream.HELD_OUT)

    def held_out(rows: NDArray[np.int64], density: Density) -> tuple[NDArray[np.int64], Tensor]:
        y = for_all_members(network, data.y[rows])
        share = out_of_bag(bootstrap, rows, y)
        figures = [
            (share * density.clipped_means(data.columns.outcomes)).sum(0),
            (share * density.cdf(y)).sum(0),
            (share.log() + density.log_density(y)).logsumexp(0),
        ]
        scored = share[:, 0].any(0)
        return rows[scored.cpu().numpy()], torch.stack(figures)[..., scored].cpu()

    parts = list(densities(network, located, sample(located, rng), held_out))
    index = np.concatenate([rows for rows, _ in parts])
    predicted, quantiles, log_density = torch.cat([part for _, part in parts], 2).double().numpy()
    observed, weights = data.y[index].T.astype(np.float64), data.weights[index].astype(np.float64)

    fits, residuals = {}, observed - predicted
    for i, outcome in enumerate(data.columns.outcomes):
        # At a limit the clipped distribution has an atom, over which the quantile is uniform.
        low, high = outcome.standardise(outcome.limits).astype(np.float32)
        chance = rng.random(len(index))
        quantiles[i] = np.where(observed[i] <= low, chance * quantiles[i], quantiles[i])
        quantiles[i] = np.where(observed[i] >= high, 1 - chance * (1 - quantiles[i]), quantiles[i])
        spread = np.cov(observed[i], predicted[i], aweights=weights, ddof=0) + 1e-12 * np.eye(2)
        fits[outcome.name] = Fit(
            r2=1 - np.average((observed[i] - predicted[i]) ** 2, weights=weights) / spread[0, 0],
            pearson=spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1]),
            log_likelihood=np.average(log_density[i], weights=weights) - np.log(outcome.scale),
            coverage_90=np.average(np.abs(quantiles[i] - 0.5) <= 0.45, weights=weights),
        )
        for values in (observed, predicted):
            values[i] = outcome.center + outcome.scale * values[i]
    kept = rng.permutation(len(index))[:KEPT_ROWS]
    shown = np.ascontiguousarray(np.stack([observed, predicted, quantiles])[..., kept])
    return Assessment(fits, shown, index, residuals)


def fit_notices(fits: dict[str, Fit]) -> list[Notice]:
    notices = []
    for name, fit in fits.items():
        if fit.r2 < 0.01:
            fault = f"r² is {fit.r2:.3f}, so the model predicts it no better than its mean does"
        elif not 0.8 <= fit.coverage_90 <= 0.98:
            fault = f"its 90% predictive intervals hold {fit.coverage_90:.0%} of the rows"
        else:
            continue
        message = f'The fit to "{name}" is poor: held out, {fault}.'
        notices.append(Notice(code="poor_fit", message=message))
    return notices
