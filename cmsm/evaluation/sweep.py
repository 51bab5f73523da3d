"""Every member's bounds for every row and dose, a cache-sized tile at a time.

Features are computed once for each row, and each mixture once for all Λ.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cmsm.analysis.overlap import plausible
from cmsm.bounds.dispatch import footprint, point_count, solve
from cmsm.bounds.mixture import Mixture
from cmsm.data.schema import Rows
from cmsm.evaluation.subjects import Subjects
from cmsm.networks import fused
from cmsm.networks.blocks import Block, blocks, embed, for_all_members
from cmsm.networks.density import Density
from cmsm.networks.network import Network
from cmsm.networks.surface import Placed
from cmsm.parallel import map_chunks
from cmsm.queries import Solver

if TYPE_CHECKING:
    from cmsm.ensemble import Ensemble

Result = TypeVar("Result")

CPU_CHUNK = 2**19  # numbers in the largest array of one pass: about a core's L2 cache
GPU_CHUNK = 2**26
TILE_CELLS = 1024  # doses × rows; a tile is the unit of scheduling and of cancellation
SMALLEST_CHUNK = 2**10


@dataclass(frozen=True)
class Question:
    doses: NDArray[np.float64]  # [dose, 1], or [dose, row] where each row has its own
    lambdas: Sequence[float]
    outcome: int
    solver: Solver


class Tile(NamedTuple):
    rows: NDArray[np.int64]
    doses: slice
    values: Tensor  # [(mean, each lower, each upper), member, dose, row], standardised
    plausible: Tensor  # [dose, row]


class _Piece(NamedTuple):
    block: Block
    hidden: Tensor  # [member, feature, row]
    placed: Placed
    treatment: Density
    rows: slice  # of the block
    doses: slice


def sweep(
    ensemble: "Ensemble",
    rows: Rows,
    question: Question,
    consume: Callable[[Iterator[Result]], None],
    reduce: Callable[[Tile], Result],
    needed: NDArray[np.bool_] | None = None,
) -> None:
    """Hand `consume` the `reduce` of each tile, in a fixed order.

    If the device runs out of memory, `consume` is called afresh, with smaller tiles.
    """
    chunk = CPU_CHUNK if ensemble.network.device.type == "cpu" else GPU_CHUNK
    while True:
        try:
            return consume(_Sweep(ensemble, rows, question, chunk).run(reduce, needed))
        except torch.OutOfMemoryError:
            if chunk <= SMALLEST_CHUNK:
                raise
            chunk //= 4


def work(network: Network, subjects: Subjects, doses: int, lambdas: int, solver: Solver) -> float:
    """A sweep's rough cost, in pairs of bounds by the default method and network."""
    terms = point_count(network.components, solver) * (1 if solver.method == "grid" else 4)
    rows, needed = subjects.rows, subjects.needed
    each = int(needed.sum()) * doses * (network.head_width**2 / 1024 + lambdas * terms / 6)
    if network.attends:
        groups = np.zeros(len(rows), np.int64) if rows.groups is None else rows.groups
        each += float(np.bincount(groups) @ np.bincount(groups, needed)) * network.head_width / 100
    return network.members * each


def warm_up() -> None:
    """Compile the CPU's kernels, or read them from Numba's cache."""
    fused.warm_up()
    one = torch.ones(1, 1, dtype=torch.float32)
    solve(Mixture(one, one, one), [2.0], Solver())


class _Sweep:
    def __init__(self, ensemble: "Ensemble", rows: Rows, question: Question, chunk: int) -> None:
        network, columns = self.network, self.columns = ensemble.network, ensemble.card.columns
        self.propensity, self.surface = ensemble.propensity, ensemble.surface
        self.rows, self.question = rows, question
        outcome = columns.outcomes[question.outcome]
        self.limits = outcome.standardise(outcome.limits).tolist()
        self.doses = torch.from_numpy(columns.treatment.encode(question.doses)).to(network.device)

        self.head: Callable[[Tensor, Tensor, Tensor, slice], Tensor] = (
            fused.FusedHead(network, question.outcome).mixtures
            if fused.FusedHead.suits(network)
            else partial(network.at_doses, question.outcome)
        )

        # A pass takes some members through a tile's doses and rows; a block is several tiles' rows.
        width = network.head_width
        size = footprint(self.doses, network.components, len(question.lambdas), question.solver)
        self.mixtures = max(1, chunk // max(width, 3 * size))  # in one pass
        cells = min(self.mixtures, max(TILE_CELLS, self.mixtures // network.members))
        block_rows = max(1, 2 * chunk // (network.members * width))
        self.tile_doses = min(len(self.doses), cells)
        self.tile_rows = min(cells // self.tile_doses, block_rows)
        self.block_rows = block_rows // self.tile_rows * self.tile_rows

    def run(
        self, reduce: Callable[[Tile], Result], needed: NDArray[np.bool_] | None
    ) -> Iterator[Result]:
        network, rows = self.network, self.rows
        several = len(rows) > self.tile_rows or len(self.doses) > self.tile_doses
        parallel = several and network.device.type == "cpu"
        embedded = map_chunks(
            self._embed,
            blocks(network, rows, self.block_rows, needed),
            parallel=parallel,
        )
        pieces = (
            _Piece(*known, slice(r, r + self.tile_rows), slice(d, d + self.tile_doses))
            for known in embedded
            for r in range(0, len(known[0].rows), self.tile_rows)
            for d in range(0, len(self.doses), self.tile_doses)
        )
        return map_chunks(lambda piece: reduce(self._solve(piece)), pieces, parallel=parallel)

    @torch.inference_mode()
    def _embed(self, block: Block) -> tuple[Block, Tensor, Placed, Density]:
        x = for_all_members(self.propensity, self.rows.x[block.rows])
        placed = self.surface.place(x[0], self.question.outcome)
        treatment = self.propensity.density(x, placed.dose.unsqueeze(1))
        return block, embed(self.network, self.rows, block), placed, treatment

    @torch.inference_mode()
    def _solve(self, piece: _Piece) -> Tile:
        network, question = self.network, self.question
        index, doses = piece.block.rows[piece.rows], self.doses[piece.doses]
        if doses.shape[1] > 1:
            doses = doses[:, torch.from_numpy(index).to(doses.device)]
        hidden = piece.hidden[:, :, piece.rows]
        location = self.surface.at(piece.placed, piece.rows, doses, question.outcome)

        step = max(1, self.mixtures // (len(doses) * len(index)))
        passes = []
        for start in range(0, network.members, step):
            members = slice(start, start + step)
            weights, means, scales = self.head(hidden, location, doses, members)
            mixture = Mixture(weights, means, scales, *self.limits)
            passes.append(solve(mixture, question.lambdas, question.solver))
        values = torch.cat(passes, 1).view(-1, network.members, len(doses), len(index))
        support = plausible(piece.treatment, piece.rows, doses, self.columns.treatment)
        return Tile(index, piece.doses, values, support)
