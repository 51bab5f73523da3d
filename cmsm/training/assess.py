"""How well each row is predicted by the members that never trained on it (or on its group)."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.card import Fit
from cmsm.networks.blocks import Block, blocks, embed, for_all_members
from cmsm.networks.network import Network
from cmsm.notices import Notice
from cmsm.parallel import map_chunks
from cmsm.training.bootstrap import Bootstrap, Stream, generator
from cmsm.training.prepare import TrainingSet

MAX_ROWS = 50_000
KEPT_ROWS = 2_000  # for the diagnostic plot


def assess(
    network: Network, data: TrainingSet, bootstrap: Bootstrap, seed: int
) -> tuple[dict[str, Fit], NDArray[np.float64]]:
    """Each outcome's scores, and a sample [(observed, predicted, quantile), outcome, row]."""
    rng = generator(seed, Stream.HELD_OUT)
    needed = data.observed & (rng.random(len(data.rows)) < MAX_ROWS / data.observed.sum())

    def held_out(block: Block) -> tuple[NDArray[np.int64], Tensor]:
        unseen = torch.from_numpy(bootstrap.of_rows(block.rows) == 0).to(network.device)
        share = (unseen / unseen.sum(0)).unsqueeze(1)  # [member, 1, row]
        t, y = (for_all_members(network, part[block.rows]) for part in (data.t, data.y))
        density = network.at_own_doses(embed(network, data.rows, block), t[:1])
        figures = [
            (share * density.clipped_means(data.columns.outcomes)).sum(0),
            (share * density.cdf(y)).sum(0),
            (share.log() + density.log_density(y)).logsumexp(0),
        ]
        scored = unseen.any(0)
        return block.rows[scored.cpu().numpy()], torch.stack(figures)[..., scored].cpu()

    parts = list(
        map_chunks(
            held_out, blocks(network, data.rows, 256, needed), parallel=network.device.type == "cpu"
        )
    )
    index = np.concatenate([rows for rows, _ in parts])
    predicted, quantiles, log_density = torch.cat([part for _, part in parts], 2).double().numpy()
    observed, weights = data.y[index].T.astype(np.float64), data.weights[index].astype(np.float64)

    fits = {}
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
    return fits, np.ascontiguousarray(np.stack([observed, predicted, quantiles])[..., kept])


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
