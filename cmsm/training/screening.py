"""Choosing the squares, cubes and interactions that join the direct path.

With many covariates, a network learns the noise in all of them before it finds the curvature in a
few, and so stops early having learnt none. A direct search does find it. Each member searches its
own resample, so the intervals include the luck of the choice. Terms that predict the treatment
count too: left out, they would confound.
"""

import math

import numpy as np
import torch
from torch import Tensor

from cmsm.networks.network import Network
from cmsm.networks.products import LIMIT, SIZE
from cmsm.training.bootstrap import Bootstrap
from cmsm.training.prepare import TrainingSet

AMPLE_ROWS = 500  # for each feature: from there on the network finds the curvature itself
MAX_ROWS = 20_000
MAX_PRODUCTS = 2e8  # rows times pairs of features
SHORTLIST = 32  # pairs that get the full test


@torch.no_grad()
def choose_products(network: Network, data: TrainingSet, bootstrap: Bootstrap) -> None:
    """Set `network.products`, while the network is still on the CPU."""
    width, index = data.columns.width, np.flatnonzero(data.observed)
    if len(index) >= AMPLE_ROWS * width:
        return
    index = index[:: math.ceil(len(index) / min(MAX_ROWS, MAX_PRODUCTS / width**2))]
    groups = index if data.rows.groups is None else data.rows.groups[index]
    units = torch.from_numpy(np.unique(groups, return_inverse=True)[1])
    x, t, y = (torch.from_numpy(part[index].T.copy()) for part in (data.rows.x, data.t, data.y))
    linear = torch.cat([torch.ones_like(t), x])
    with_dose = torch.cat([linear, network.spline(t)])
    factors = torch.cat([x.clamp(-LIMIT, LIMIT), linear[:1]])
    centred = factors[:-1] - factors[:-1].mean(1, keepdim=True)

    first, second = torch.triu_indices(width, width)
    pairs = torch.stack([first, second, torch.full_like(first, width)], 1)
    cubes = torch.arange(width).expand(3, -1).T
    # About the greatest of this many z-scores, were they all noise.
    chance = [math.sqrt(2 * math.log(max(len(kind) * (len(y) + 1), 10))) for kind in (pairs, cubes)]

    weights = torch.from_numpy(bootstrap.of_rows(index) * data.weights[index])
    for member, weight in enumerate(weights):
        errors = (
            torch.cat([_residuals(y, with_dose, weight), _residuals(t, linear, weight)]) * weight
        )
        halves = centred * errors.unsqueeze(1)
        rough = (halves @ centred.T).square() / (halves.square() @ centred.square().T + 1e-9)
        shortlist = pairs[rough.amax(0)[first, second].topk(min(SHORTLIST, len(pairs))).indices]

        candidates = torch.cat([shortlist, cubes])
        products = factors[candidates].prod(1)
        novel = _residuals(products, linear, weight)
        scores = _z_scores(novel, errors, units)
        scores -= torch.tensor([chance[0]] * len(shortlist) + [chance[1]] * width)
        scores[novel.square().sum(1) < 0.01 * products.square().sum(1)] = 0  # an indicator's square
        best = scores.topk(min(SIZE, len(scores)))
        chosen = candidates[best.indices[best.values > 0]]
        network.products.factors[member, : len(chosen)] = chosen


def _residuals(targets: Tensor, terms: Tensor, weight: Tensor) -> Tensor:  # each [kind, row]
    weighted, terms = (terms * weight).double(), terms.double()
    gram = weighted @ terms.T + torch.eye(len(terms))
    return targets - (torch.linalg.solve(gram, weighted @ targets.double().T).T @ terms).float()


def _z_scores(terms: Tensor, errors: Tensor, units: Tensor) -> Tensor:
    """Each term's greatest z-score against any kind of error, with each group counted as one."""
    shares = terms * errors.unsqueeze(1)
    sums = shares.new_zeros((*shares.shape[:2], int(units.max()) + 1)).index_add_(2, units, shares)
    return (sums.sum(2).abs() / (sums.square().sum(2) + 1e-9).sqrt()).amax(0)
