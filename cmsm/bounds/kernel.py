"""The CPU's float32 path: `grid.py` and `sharp.py` fused into one vectorised Numba kernel.

A block of mixtures is standardised once, then stays in the L1 cache for every Λ and both sides.
Each loop runs over the block's mixtures, one to a SIMD lane, with the components outside it. The
kernel holds no lock and no shared state, so any number of threads may call it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cmsm.bounds.simd import FARTHEST, FASTMATH, f32, normal_tail, prefer_wide_vectors

Floats = NDArray[np.float32]

LANES = 128
MAX_STEPS = 200
TOLERANCE = f32(2e-5)  # the proven error, in standard deviations, at which a lane stops
RESOLUTION = f32(2.5e-7)  # a relative step too small for float32 to take
GRID = (f32(0.06), f32(0.35))  # in standard deviations: near the bounds at Λ = 1.1 and 1.6
NEGLIGIBLE = f32(1e-15)  # a weight whose products would be subnormal

compiled = njit(cache=True, nogil=True, fastmath=FASTMATH, error_model="numpy")


class Block(NamedTuple):
    """Mixtures with mean 0 after clipping and standard deviation 1 before it."""

    weights: Floats  # [component, lane]
    means: Floats
    scales: Floats
    precisions: Floats  # 1 / scales
    limits: Floats  # [side, lane]: how far the outcome reaches above and below its mean
    overflow: Floats  # [side, lane]: E beyond the limit


@compiled
def _tail(block: Block, side: int, threshold: Floats, tail: Floats) -> None:
    """Fill tail[0:3] with P, E and the density, of Y (side 0) or -Y (side 1), at `threshold`."""
    prefer_wide_vectors()
    sign = f32(1 - 2 * side)
    for i in range(LANES):
        tail[0, i] = tail[1, i] = tail[2, i] = 0
    for j in range(len(block.weights)):
        for i in range(LANES):
            gap = sign * block.means[j, i] - threshold[i]
            a = min(abs(gap) * block.precisions[j, i], FARTHEST)
            density, beyond = normal_tail(a)
            excess = block.scales[j, i] * (density - a * beyond) + max(gap, f32(0))
            weight = block.weights[j, i]
            tail[0, i] += weight * (f32(1) - beyond if gap > 0 else beyond)
            tail[1, i] += weight * excess
            tail[2, i] += weight * (density * block.precisions[j, i])


@compiled
def _standardise(block: Block, mean: NDArray[np.float64], spread: NDArray[np.float64]) -> None:
    """Standardise the block in place. The moments are float64, to suit outcomes in any units."""
    prefer_wide_vectors()
    total = np.zeros(LANES)
    mean[:] = spread[:] = 0
    for j in range(len(block.weights)):
        for i in range(LANES):
            total[i] += block.weights[j, i]
            mean[i] += np.float64(block.weights[j, i]) * block.means[j, i]
    mean /= total
    for j in range(len(block.weights)):
        for i in range(LANES):
            offset, scale = block.means[j, i] - mean[i], np.float64(block.scales[j, i])
            spread[i] += block.weights[j, i] * (offset * offset + scale * scale)
    for i in range(LANES):
        spread[i] = math.sqrt(spread[i])
    inverse = 1 / spread
    for j in range(len(block.weights)):
        for i in range(LANES):
            weight = block.weights[j, i]
            relative = max(f32(block.scales[j, i] * inverse[i]), f32(1e-12))
            block.weights[j, i] = weight if weight > NEGLIGIBLE else f32(0)
            block.means[j, i] = (block.means[j, i] - mean[i]) * inverse[i]
            block.scales[j, i] = relative
            block.precisions[j, i] = f32(1) / relative


@compiled
def _clip(
    block: Block, mean: NDArray[np.float64], spread: NDArray[np.float64], low: float, high: float
) -> None:
    """Set the block's limits, and centre it on the mean of the clipped outcome."""
    tail = np.empty((3, LANES), np.float32)
    for side, limit in enumerate((high, low)):
        for i in range(LANES):
            block.limits[side, i] = min((1 - 2 * side) * (limit - mean[i]) / spread[i], 1e18)
        _tail(block, side, block.limits[side], tail)
        block.overflow[side] = tail[1]
    shift = block.overflow[1] - block.overflow[0]
    for i in range(LANES):
        mean[i] = min(max(mean[i] + shift[i] * spread[i], low), high)
        block.limits[0, i] = max(block.limits[0, i] - shift[i], 0)
        block.limits[1, i] = max(block.limits[1, i] + shift[i], 0)
    for j in range(len(block.weights)):
        for i in range(LANES):
            block.means[j, i] -= shift[i]


@compiled
def _halley(
    h: np.float32, residual: np.float32, slope: np.float32, curve: np.float32
) -> np.float32:
    """Newton's step from h, lengthened or shortened (at most twofold) by F's curvature."""
    step = residual / slope
    return h + step / min(max(f32(1) - f32(0.5) * step * curve / slope, f32(0.5)), f32(2))


@compiled
def _expectile(
    block: Block, side: int, lam: float, grid: Floats, work: Floats, reach: Floats
) -> None:
    """The paper's bound: start from the best of `grid` [point, (h, P, E, density), lane]."""
    prefer_wide_vectors()
    gain = f32((lam - 1) * (lam + 1))
    threshold, done, tail = work[0], work[1], work[2:5]
    limit, overflow = block.limits[side], block.overflow[side]
    for i in range(LANES):
        reach[i] = done[i] = threshold[i] = 0
    for point in grid:
        for i in range(LANES):
            h, slope = point[0, i], f32(1) + gain * point[1, i]
            residual = gain * (point[2, i] - overflow[i]) - h
            kappa, proposal = h + residual / slope, _halley(h, residual, slope, gain * point[3, i])
            threshold[i] = min(proposal, limit[i]) if kappa > reach[i] else threshold[i]
            reach[i] = max(reach[i], kappa)

    for _ in range(MAX_STEPS):
        _tail(block, side, threshold, tail)
        unfinished = 0
        for i in range(LANES):
            h, slope = threshold[i], f32(1) + gain * tail[0, i]
            residual = gain * (tail[1, i] - overflow[i]) - h
            kappa = h + residual / slope
            # Every κ lies below the root, so the greatest so far is a safe floor. Past the root,
            # fall back to it: curvature misleads where the density is spiky.
            best = max(reach[i], kappa) if done[i] == 0 else reach[i]
            close = abs(residual) <= TOLERANCE + RESOLUTION * h * slope
            finished = (done[i] != 0) | close | ((residual < 0) & (h <= reach[i]))
            proposal = _halley(h, residual, slope, gain * tail[2, i]) if residual > 0 else best
            threshold[i] = min(max(proposal, best), limit[i])
            reach[i], done[i] = best, f32(finished)
            unfinished += not finished
        if unfinished == 0:
            break


@compiled
def _sharp(block: Block, side: int, lam: float, grid: Floats, work: Floats, reach: Floats) -> None:
    """The sharp bound: Newton's method on log P for the quantile, kept inside a bracket."""
    prefer_wide_vectors()
    odds, share, root = f32(1 + lam), f32((lam - 1) / lam), f32(math.sqrt(lam))
    threshold, done, tail, left, right, last = (
        work[0],
        work[1],
        work[2:5],
        work[5],
        work[6],
        work[7],
    )
    overflow = block.overflow[side]
    for i in range(LANES):
        left[i] = -min(f32(1) / root, block.limits[1 - side, i])
        right[i] = min(root, block.limits[side, i])
        reach[i], done[i], last[i] = 1e30, 0, 1e30

    for step in range(MAX_STEPS):
        if step < len(grid):
            threshold[:], tail[:] = grid[step, 0], grid[step, 1:]
        else:
            _tail(block, side, threshold, tail)
        unfinished = 0
        for i in range(LANES):
            q, above = threshold[i], tail[0, i]
            slope = f32(1) - odds * above
            value = max(share * (q + odds * (tail[1, i] - overflow[i])), f32(0))
            reach[i] = min(reach[i], value) if done[i] == 0 else reach[i]
            low = max(left[i], q) if slope < 0 else left[i]
            high = right[i] if slope < 0 else min(right[i], q)
            error = share * abs(slope) * (high - q if slope < 0 else q - low)
            finished = (done[i] != 0) | (error <= TOLERANCE) | (high - low <= RESOLUTION * abs(q))
            # 2 (r - 1)/(r + 1) is close to log r, and bounded.
            move = f32(-2) * slope * above / max((f32(2) - slope) * tail[2, i], f32(1e-30))
            newton = (q + move > low) & (q + move < high) & (abs(move) < f32(0.9) * last[i])
            threshold[i] = q + move if newton else f32(0.5) * (low + high)
            last[i] = abs(move) if newton & (step >= len(grid)) else f32(1e30)
            left[i], right[i], done[i] = low, high, f32(finished)
            unfinished += not finished
        if unfinished == 0:
            break


@compiled
def solve(
    weights: Floats,  # [component, mixture], as are the next two
    means: Floats,
    scales: Floats,
    low: float,
    high: float,
    lambdas: NDArray[np.float64],
    sharp: bool,
) -> Floats:  # [mean, then each lower bound, then each upper bound; mixture]
    prefer_wide_vectors()
    components, count = weights.shape
    out = np.empty((1 + 2 * len(lambdas), count), np.float32)
    parts = np.empty((4, components, LANES), np.float32)
    limits, overflow = np.full((2, LANES), 1e18, np.float32), np.zeros((2, LANES), np.float32)
    block = Block(parts[0], parts[1], parts[2], parts[3], limits, overflow)
    mean, spread, reach = np.empty(LANES), np.empty(LANES), np.empty(LANES, np.float32)
    grid, work = np.empty((2, len(GRID), 4, LANES), np.float32), np.empty((8, LANES), np.float32)

    for start in range(0, count, LANES):
        size = min(LANES, count - start)
        for part, source in enumerate((weights, means, scales)):
            for j in range(components):
                row = source[j, start : start + size]
                for i in range(size):
                    parts[part, j, i] = row[i]
                for i in range(size, LANES):  # spare lanes repeat the first mixture
                    parts[part, j, i] = row[0]
        _standardise(block, mean, spread)
        if math.isfinite(low) or math.isfinite(high):
            _clip(block, mean, spread, low, high)

        for side in range(2):  # grid[side, point] is shared by all Λ
            for point, offset in enumerate(GRID):
                for i in range(LANES):
                    grid[side, point, 0, i] = min(offset, limits[side, i])
                _tail(block, side, grid[side, point, 0], grid[side, point, 1:])

        row = out[0, start : start + size]
        for i in range(size):
            row[i] = mean[i]
        for index, lam in enumerate(lambdas):
            for side in range(2):
                if lam == 1:
                    reach[:] = 0
                elif sharp:
                    _sharp(block, side, lam, grid[side], work, reach)
                else:
                    _expectile(block, side, lam, grid[side], work, reach)
                row = out[1 + (1 - side) * len(lambdas) + index, start : start + size]
                for i in range(size):
                    row[i] = min(max(mean[i] + (1 - 2 * side) * reach[i] * spread[i], low), high)
    return out
