"""`cmsm.mixture_bounds`: the solvers alone, on a caller's own arrays."""

from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from cmsm.bounds.dispatch import footprint, solve
from cmsm.bounds.mixture import Mixture
from cmsm.core.errors import InputError
from cmsm.core.solver import Method
from cmsm.core.validation import parse
from cmsm.hardware.modes import own_modes
from cmsm.hardware.threads import map_chunks
from cmsm.questions.query import LambdaQuery

Array = TypeVar("Array", np.ndarray, Tensor)

CHUNK = 2**18  # numbers in a chunk's largest array, on the CPU


@own_modes()
def mixture_bounds(
    weights: Array,
    means: Array,
    scales: Array,
    lambdas: float | Sequence[float],
    method: Method = "grid",
    sharp: bool = False,
    *,
    draws: int | None = None,
    seed: int = 0,
) -> tuple[Array, Array]:
    """The least and greatest mean that hidden confounding of each strength Λ allows.

    Args:
        weights: A NumPy array or torch tensor `[..., component]`, summing to 1 along that axis.
        means: The components' means. The three arrays broadcast together.
        scales: Their standard deviations.
        lambdas: A Λ or several, each from 1 to 1e6.
        method: The solver.
        sharp: Give the narrower, sharp bounds.
        draws: Monte Carlo draws, or nodes for each component, for the methods that take them.
        seed: Of those draws.

    Returns:
        `lower` and `upper`, each `[lambda, ...]`, of the inputs' kind and on their device. They are
            float32 where the inputs are, else float64, and carry no gradient.

    Examples:
        >>> lower, upper = cmsm.mixture_bounds([1.0], [0.0], [1.0], lambdas=[1, 1.6])
        >>> upper.round(2).tolist()
        [0.0, 0.37]
    """
    query = parse(LambdaQuery, lambdas=lambdas, method=method, sharp=sharp, draws=draws, seed=seed)
    parts = _as_tensors(weights, means, scales)
    *shape, components = parts[0].shape
    flat = [part.reshape(-1, components) for part in parts]
    like, count = flat[0], len(query.lambdas)
    budget = CHUNK if like.is_cpu else 64 * CHUNK
    size = max(1, budget // footprint(like, components, count, query))
    bounds = like.new_empty((2 * count, len(like)))

    def work(start: int) -> None:
        chunk = _checked(*(part[start : start + size] for part in flat))
        bounds[:, start : start + size] = solve(chunk, query.lambdas, query)[1:]

    for _ in map_chunks(work, range(0, len(like), size), parallel=like.is_cpu and len(like) > size):
        pass
    lower, upper = bounds.reshape(2, count, *shape)
    if any(isinstance(part, Tensor) for part in (weights, means, scales)):
        return cast(tuple[Array, Array], (lower, upper))
    return cast(tuple[Array, Array], (lower.numpy(), upper.numpy()))


def _as_tensors(*arrays: Any) -> list[Tensor]:
    device = next((array.device for array in arrays if isinstance(array, Tensor)), None)
    try:
        parts = [
            a.detach()
            if isinstance(a, Tensor)
            else torch.from_numpy(np.require(a, None, ["C", "W"]))
            for a in arrays
        ]
        single = all(part.is_floating_point() and part.itemsize <= 4 for part in parts)
        dtype = torch.float32 if single else torch.float64
        parts = list(torch.broadcast_tensors(*(part.to(device, dtype) for part in parts)))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"weights, means and scales must be numeric arrays that broadcast together: {error}"
        ) from None
    if parts[0].ndim == 0 or parts[0].shape[-1] == 0:
        raise InputError("weights, means and scales need a last axis of at least one component.")
    return parts


def _checked(weights: Tensor, means: Tensor, scales: Tensor) -> Mixture:
    """From arrays [mixture, component]."""
    total = weights.sum(1, keepdim=True)
    if not weights.is_meta:
        # A NaN anywhere makes the extremes NaN, which fails every comparison.
        if not (weights.amin() >= 0 and (total - 1).abs().amax() < 1e-3):
            raise InputError("weights must be non-negative and sum to 1 along the last axis.")
        least, greatest = means.aminmax()
        if not -np.inf < least <= greatest < np.inf:
            raise InputError("means must be finite.")
        least, greatest = scales.aminmax()
        if not 0 < least <= greatest < np.inf:
            raise InputError("scales are standard deviations, and must be positive and finite.")
    return Mixture((weights / total).T, means.T, scales.T)
