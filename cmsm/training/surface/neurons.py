"""Dense shapes, in which many variables act together: the hidden units of a few small networks.

Their directions are fitted to the target, so the marginal likelihood would flatter them. They are
judged instead on rows that each network never saw.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cmsm.core.arrays import Index
from cmsm.training.surface import axes, discovery
from cmsm.training.surface.terms import Bundle, Feature
from cmsm.training.surface.variables import Variable

FEWEST_VARIABLES, MAX_VARIABLES, FEWEST_ROWS = 3, 16, 500
NETWORKS, UNITS, KEPT = 6, 24, 96
STEPS, BATCH, RATE = 600, 256, 0.03  # the steps are for 2,000 rows
DECAY = 0.8  # over the number of rows
CONVINCING = 2.0  # standard errors


class Dense(NamedTuple):
    term: Bundle | None = None  # where the networks clearly add something
    missed: float = 0.0  # the variance of the error that they do not share


def dense(
    variables: list[Variable],
    known: Tensor,
    residuals: Tensor,
    used: Index | slice,
    rng: np.random.Generator,
) -> Dense:
    """What networks add to the fit `known` [row], which leaves these held-out residuals."""
    known, residuals = known[used], residuals[used]
    variables, rows = variables[:MAX_VARIABLES], len(residuals)
    if len(variables) < FEWEST_VARIABLES or rows < FEWEST_ROWS:
        return Dense()
    x = torch.from_numpy(np.stack([variable.places[used] for variable in variables], 1))
    x = ((x - x.mean(0)) / x.std(0)).float()
    target = (known + residuals).float()
    folds = rng.permutation(rows) % NETWORKS
    slopes, offsets, heights = _train(x, (target - target.mean()) / target.std(), folds, rng)

    units = torch.tanh(x @ slopes + offsets)  # [network, row, unit]
    unseen = (units @ heights)[folds, np.arange(rows), 0] * target.std()
    news = (unseen - unseen.mean()) - (known - known.mean())
    products = news * residuals
    missed = max(float(products.mean()), 0.0)
    if not products.sum() > CONVINCING * products.norm():
        return Dense(None, missed)

    sizes = (units.std(1) * heights[..., 0].abs() * target.std()).flatten().double().numpy()
    kept = np.argsort(-sizes, kind="stable")[: min(KEPT, int((sizes > 1e-3).sum()))]
    directions, shifts = slopes.mT.flatten(0, 1).double(), offsets.flatten().tolist()
    features: list[Feature] = [((_unit(variables, directions[i], shifts[i], x), 0),) for i in kept]
    leading = slopes.square().sum((0, 2)).topk(FEWEST_VARIABLES).indices
    title = f"a network of {', '.join(variables[i].name for i in leading)} and others"
    term = Bundle.of(title, features, 0.0)
    term.spectrum = (sizes[kept] / NETWORKS) ** 2
    return Dense(term, missed)


@torch.enable_grad()
def _train(x: Tensor, target: Tensor, folds: np.ndarray, rng: np.random.Generator) -> list[Tensor]:
    """Each network on all folds but its own: its slopes, offsets and heights."""
    rows, width = x.shape
    shapes = {(width, UNITS): 0.5 / width**0.5, (1, UNITS): 0.7, (UNITS, 1): 0.02}
    parameters = slopes, offsets, heights = [
        torch.from_numpy(rng.normal(0, size, (NETWORKS, *shape))).float().requires_grad_()
        for shape, size in shapes.items()
    ]
    steps = round(STEPS * (rows / 2000) ** 0.5)
    batches = np.stack(
        [rng.choice(np.flatnonzero(folds != fold), (steps, BATCH)) for fold in range(NETWORKS)], 1
    )
    optimiser = torch.optim.Adam(parameters, betas=(0.9, 0.98), fused=True)
    for step, batch in enumerate(torch.from_numpy(batches)):
        optimiser.param_groups[0]["lr"] = RATE * min(1, 2 * (1 - step / steps))
        errors = (torch.baddbmm(offsets, x[batch], slopes).tanh() @ heights)[..., 0] - target[batch]
        penalty = DECAY / rows * (slopes.square().sum() + heights.square().sum())
        optimiser.zero_grad()
        (errors.square().mean(1).sum() + penalty).backward()
        optimiser.step()
    return [parameter.detach() for parameter in parameters]


def _unit(variables: list[Variable], direction: Tensor, shift: float, x: Tensor) -> axes.Axis:
    along = discovery.combination(variables, direction.numpy())
    steepness = float((x @ direction.float()).std())
    inputs = np.linspace(-3.5, 3.5, 29)
    knots = np.union1d(((inputs - shift) / steepness).clip(-5, 5).round(3), np.linspace(-5, 5, 11))
    return axes.single(along.coordinate, along.places, knots, np.tanh(steepness * knots + shift))
