"""The paper's continuous optimiser: a network w(y, x) in [0, 1], trained by gradient ascent on κ.

The network has its own parameters for each x (each mixture). Sharing them would make one row's
answer depend on the other rows in its batch. Any w gives a valid κ, so it converges from inside.
"""

import torch
from torch import Tensor

from cmsm.bounds.points import Points

HIDDEN = 4
STEPS = 150


@torch.inference_mode(False)
@torch.enable_grad()
def reach(points: Points, gain: Tensor) -> Tensor:
    """How far the upper bound lies above the mean, where `gain` is Λ² - 1."""
    unit = points.offsets.abs().mean(1, keepdim=True).clamp(min=torch.finfo(gain.dtype).tiny)
    if gain == 0:
        return torch.zeros_like(unit[:, 0])
    # Autograd refuses tensors that were made in inference mode, but not copies of them.
    y, masses, gain = points.offsets / unit, points.masses.clone(), gain.clone()
    shape = (HIDDEN, len(y), 1)
    knots = torch.linspace(0, 3, HIDDEN, dtype=y.dtype, device=y.device).view(-1, 1, 1)
    slope, bias, output = y.new_ones(shape), -knots.expand(shape).clone(), y.new_ones(shape)
    offset, log_sharpness = torch.ones_like(unit), torch.zeros_like(unit)
    parameters = [p.requires_grad_() for p in (slope, bias, output, offset, log_sharpness)]
    optimiser = torch.optim.Adam(parameters, lr=0.05, betas=(0.8, 0.9), maximize=True)

    best = torch.zeros_like(unit[:, 0])
    for _ in range(STEPS):
        logit = offset + (output * torch.tanh(slope * y + bias)).sum(0)
        mass = masses * torch.sigmoid(log_sharpness.exp() * logit)
        kappa = gain * (mass * y).sum(1) / (1 + gain * mass.sum(1))
        best = torch.maximum(best, kappa.detach())
        optimiser.zero_grad()
        kappa.sum().backward()
        optimiser.step()
    return best * unit[:, 0]
