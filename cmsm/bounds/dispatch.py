"""Choose the solver for a batch of mixtures."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from cmsm.bounds import gradient, grid, grid_gh, grid_mc, kernel, line, points, sharp
from cmsm.bounds.mixture import Mixture
from cmsm.core.solver import Solver

DEFAULT_DRAWS = 256
DEFAULT_NODES = 32

_SEARCHES = {
    "grid-mc": grid_mc.reach,
    "grid-gh": grid_mc.reach,
    "line": line.reach,
    "gradient": gradient.reach,
}


def solve(mixture: Mixture, lambdas: Sequence[float], solver: Solver) -> Tensor:
    """Rows of the mean, each lower bound and each upper bound: [1 + 2 lambdas, mixture]."""
    if solver.method != "grid":
        return _solve_on_points(mixture, lambdas, solver)
    if not _suits_kernel(mixture.means):
        return solve_in_torch(mixture, lambdas, solver)
    parts = mixture.weights, mixture.means, mixture.scales
    transposed = not parts[0].is_contiguous() and parts[0].T.is_contiguous()  # spares a copy
    arrays = [(part.T if transposed else part).contiguous().numpy() for part in parts]
    strengths = np.array(lambdas, dtype=np.float64)
    return torch.from_numpy(
        kernel.solve(*arrays, transposed, mixture.low, mixture.high, strengths, solver.sharp)
    )


def solve_in_torch(mixture: Mixture, lambdas: Sequence[float], solver: Solver) -> Tensor:
    """The default method on any device and in either precision."""
    upper_bound = sharp.upper_bound if solver.sharp else grid.upper_bound
    strengths = mixture.means.new_tensor(lambdas).unsqueeze(1)
    lower, upper = -upper_bound(-mixture, strengths), upper_bound(mixture, strengths)
    mean = mixture.mean().unsqueeze(0)
    # The two sides round the mean of a clipped outcome differently.
    return torch.cat([mean, torch.where(strengths == 1, mean, lower.minimum(mean)), upper])


def point_count(components: int, solver: Solver) -> int:
    """The terms that one evaluation of κ sums: components, draws or nodes."""
    if solver.method == "grid":
        return components
    if solver.method == "grid-gh":
        return components * (solver.draws or DEFAULT_NODES)
    return solver.draws or DEFAULT_DRAWS


def footprint(like: Tensor, components: int, lambdas: int, solver: Solver) -> int:
    """The numbers that `solve` holds for each mixture in its largest array."""
    if solver.method != "grid":
        return max(point_count(components, solver), lambdas)
    return max(components, lambdas) if _suits_kernel(like) else components * lambdas


def _suits_kernel(like: Tensor) -> bool:
    return like.is_cpu and like.dtype == torch.float32


def _solve_on_points(mixture: Mixture, lambdas: Sequence[float], solver: Solver) -> Tensor:
    if solver.method == "grid-gh":
        above = grid_gh.nodes(mixture, solver.draws or DEFAULT_NODES)
    else:
        above = points.draw(mixture, solver.draws or DEFAULT_DRAWS, solver.seed)
    below, reach, mean = -above, _SEARCHES[solver.method], mixture.mean()
    gains = mean.new_tensor([(lam - 1) * (lam + 1) for lam in lambdas])
    lower = [mean - reach(below, gain) for gain in gains]
    upper = [mean + reach(above, gain) for gain in gains]
    return torch.stack([mean, *lower, *upper])
