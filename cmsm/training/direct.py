"""Setting the direct paths by least squares, on each member's own resample.

Before training, this starts a network at the linear fit. After it, the path is refitted to what
the network left over, which restores whatever early stopping had shrunk.
"""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from cmsm.networks.blocks import Block, blocks, embed, for_all_members, row_blocks
from cmsm.networks.network import Network
from cmsm.networks.propensity import Propensity
from cmsm.parallel import map_chunks
from cmsm.training.bootstrap import Bootstrap
from cmsm.training.prepare import TrainingSet

BLOCK_ROWS = 256
SMOOTHING = 100.0  # the ridge on the spline's gentlest bend, in rows


@torch.no_grad()
def fit_outcomes(
    network: Network, data: TrainingSet, bootstrap: Bootstrap, *, trained: bool
) -> None:
    def terms_and_targets(block: Block) -> tuple[Tensor, Tensor]:
        x, t, y = (
            for_all_members(network, part[block.rows]) for part in (data.rows.x, data.t, data.y)
        )
        if trained:
            density = network.at_own_doses(embed(network, data.rows, block), t[:1])
            y = y - density.clipped_means(data.columns.outcomes)
        return torch.cat([network.row_terms(x), network.spline(t[:1]).expand(len(x), -1, -1)], 1), y

    # The start is straight in t: a network does not unlearn the noise in a bend that it is given.
    bends = 1 + (SMOOTHING if trained else 1e15) * network.spline.roughness
    ridge = torch.cat([_ridge(network.direct.shape[2] - len(bends)).to(bends), bends])
    parts = blocks(network, data.rows, BLOCK_ROWS, data.observed)
    network.direct += _least_squares(terms_and_targets, parts, ridge, data, bootstrap)


@torch.no_grad()
def fit_treatment(propensity: Propensity, data: TrainingSet, bootstrap: Bootstrap) -> None:
    def terms_and_targets(block: Block) -> tuple[Tensor, Tensor]:
        x, t = (for_all_members(propensity, part[block.rows]) for part in (data.rows.x, data.t))
        return torch.cat([torch.ones_like(t), x], 1), t

    ridge = _ridge(propensity.direct.shape[2]).to(propensity.device)
    parts = row_blocks(len(data.rows), 8 * BLOCK_ROWS, data.observed)
    propensity.direct += _least_squares(terms_and_targets, parts, ridge, data, bootstrap)


def _ridge(terms: int) -> Tensor:
    """A free intercept, and a prior that the other terms together explain as much as noise does."""
    return torch.tensor([1e-6, *[float(terms)] * (terms - 1)], dtype=torch.float64)


def _least_squares(
    terms_and_targets: Callable[[Block], tuple[Tensor, Tensor]],
    parts: Iterable[Block],
    ridge: Tensor,
    data: TrainingSet,
    bootstrap: Bootstrap,
) -> Tensor:  # [member, target, term]
    @torch.no_grad()
    def sums(block: Block) -> Tensor:
        both = torch.cat(terms_and_targets(block), 1).double()
        weights = torch.from_numpy(bootstrap.of_rows(block.rows) * data.weights[block.rows])
        return (both[:, : len(ridge)] * weights.to(both).unsqueeze(1)) @ both.mT

    total = sum(map_chunks(sums, parts, parallel=ridge.is_cpu))
    assert isinstance(total, Tensor)
    gram, moments = total.split([len(ridge), total.shape[2] - len(ridge)], 2)
    return torch.linalg.solve(gram + ridge.diag(), moments).mT
