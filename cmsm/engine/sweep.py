"""Every member's bounds for every row and dose, a cache-sized tile at a time.

Features are computed once for each row, and each mixture once for all Λ.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from cmsm.bounds.dispatch import footprint, point_count, solve
from cmsm.bounds.mixture import Mixture
from cmsm.core.errors import InputError
from cmsm.core.solver import Solver
from cmsm.data.rows import Rows
from cmsm.engine.arms import Chances
from cmsm.engine.dosing import heaps
from cmsm.engine.overlap import least_density
from cmsm.engine.quadrature import MOMENTS, Nodes, Quadrature
from cmsm.engine.sides import faster_side
from cmsm.engine.widening import Widening
from cmsm.fitted import FittedModel, remembered
from cmsm.hardware.devices import allowed_memory
from cmsm.hardware.modes import own_modes
from cmsm.hardware.threads import allowed_cores, map_chunks
from cmsm.networks import dense, few, fused, knots
from cmsm.networks.blocks import Block, blocks, embed, for_all_members
from cmsm.networks.link import Link
from cmsm.networks.network import Network
from cmsm.networks.surface import Placed, Surface
from cmsm.questions.query import Query
from cmsm.questions.wanted import Wanted

Result = TypeVar("Result")

CPU_CHUNK = 2**19  # numbers in the largest array of one pass: about a core's L2 cache
GPU_CHUNK = 2**26
GPU_BYTES = 20  # that a sweep holds there at most, for each of those numbers
TILE_PAIRS = 1024  # doses × rows; a tile is the unit of scheduling and of cancellation
CONTEXT_BYTES = 48  # that attention takes for each feature of its context
SMALLEST_CHUNK = 2**10


@dataclass(frozen=True)
class Sweep:
    """What is `wanted`, as one model will work it out."""

    wanted: Wanted  # it also says how to solve
    doses: NDArray[np.float64]  # [dose, 1], or [dose, row] where each row has its own
    outcome: int
    # With it, each row is asked at its own nodes, and a tile has their moments in place of doses.
    quadrature: Quadrature | None

    @classmethod
    def of(
        cls, model: FittedModel, query: Query, t: ArrayLike, lambdas: Sequence[float], **more: Any
    ) -> "Sweep":
        """For a question. `more` are the other fields of `Wanted`."""
        fields = {name: getattr(query, name) for name in (*Solver.model_fields, "outcome", "widen")}
        fields |= {"t": t, "lambdas": lambdas, "among": query.arm} | more
        return cls.as_wanted(model, Wanted.model_construct(**fields))

    @classmethod
    def as_wanted(cls, model: FittedModel, wanted: Wanted) -> "Sweep":
        columns, doses, quadrature = model.card.columns, np.asarray(wanted.t, np.float64), None
        if wanted.local:
            quadrature = Quadrature(columns.treatment, heaps(model), wanted.local == "log")
            doses = np.full(MOMENTS, columns.treatment.center)  # they only hold the places
        outcome = columns.outcome_index(wanted.outcome)
        return cls(wanted, doses.reshape(len(doses), -1), outcome, quadrature)

    def changed(self, **fields: Any) -> "Sweep":
        """With other Λ values, or `without` some parts."""
        return replace(self, wanted=self.wanted.model_copy(update=fields))

    def pools(self) -> NDArray[np.float64] | None:
        """[(negative, positive), dose]: each dose's share among those whose weight has its sign."""
        if self.wanted.pooling is None:
            return None
        sizes = np.outer([-1, 1], self.wanted.pooling).clip(min=0)
        return sizes / sizes.sum(1, keepdims=True).clip(min=1e-300)

    def doses_for(self, rows: Rows) -> NDArray[np.float64]:
        if self.wanted.factors is None:
            return self.doses
        if rows.doses is None:
            raise InputError(
                "A format 1 model does not keep its rows' doses. Give x (--data) with the "
                "treatment's column, or train it again."
            )
        with np.errstate(over="ignore"):
            return self.doses + np.outer(self.wanted.factors, rows.doses)


class Tile(NamedTuple):
    rows: NDArray[np.int64]
    doses: slice
    values: Tensor  # [(mean, each lower, each upper), member, dose, row], standardised
    plausible: Tensor  # [dose, row]


class _Embedded(NamedTuple):
    block: Block
    hidden: Tensor  # [member, feature, row]
    placed: Placed
    own: Mixture | Chances  # each row's p(t | x)


class _Piece(NamedTuple):
    """A tile, with all that comes before the mixture head."""

    rows: NDArray[np.int64]
    doses: slice
    encoded: Tensor  # [dose, row or 1]
    hidden: Tensor
    sums: Tensor  # [member, dose, row]: the means, or what a link makes them of
    own: Mixture | Chances
    density: Tensor  # [dose, row]: its own
    nodes: Nodes | None = None


@own_modes()
def run(
    model: FittedModel,
    rows: Rows,
    sweep: Sweep,
    consume: Callable[[Iterator[Result]], None],
    reduce: Callable[[Tile], Result],
) -> None:
    """Hand `consume` the `reduce` of each tile, in a fixed order.

    If the device runs out of memory, `consume` is called afresh, with smaller tiles.
    """
    wanted = sweep.wanted
    cost = model.host and work(model.network, rows, len(sweep.doses), len(wanted.lambdas), wanted)
    with faster_side(model, cost or 0) as model:
        chunk = CPU_CHUNK
        if model.network.device.type != "cpu":
            chunk = min(GPU_CHUNK, (allowed_memory() or GPU_BYTES * GPU_CHUNK) // GPU_BYTES)
        while True:
            try:
                return consume(_Tiler(model, rows, sweep, chunk).run(reduce))
            except torch.OutOfMemoryError:
                if chunk <= SMALLEST_CHUNK:
                    raise
                chunk //= 4


def work(network: Network, rows: Rows, doses: int, lambdas: int, solver: Solver) -> float:
    """A sweep's rough cost, in pairs of bounds by the default method and network."""
    terms = point_count(network.components, solver) * (1 if solver.method == "grid" else 4)
    needed = rows.needed
    each = int(needed.sum()) * doses * (network.head_width**2 / 1024 + lambdas * terms / 6)
    if network.attends:
        groups = np.zeros(len(rows), np.int64) if rows.groups is None else rows.groups
        each += float(np.bincount(groups) @ np.bincount(groups, needed)) * network.head_width / 100
    return network.members * each


def context_bytes(network: Network, rows: Rows) -> int:
    """What a sweep holds beyond its tiles, whose size is fixed: a group cannot be cut."""
    if not network.attends:
        return 0
    largest = len(rows) if rows.groups is None else int(np.bincount(rows.groups).max(initial=0))
    return CONTEXT_BYTES * network.members * network.head_width * largest * allowed_cores()


def warm_up() -> None:
    """Compile the CPU's kernels, or read them from Numba's cache."""
    fused.warm_up()
    dense.warm_up()
    few.warm_up()
    knots.warm_up()
    one = torch.ones(1, 1, dtype=torch.float32)
    solve(Mixture(one, one, one), [2.0], Solver())


@remembered
def _front(model: FittedModel) -> dense.Dense:
    """The layers before the mixture head."""
    network = model.network
    return dense.Dense(network.extractor, network.from_features, network.from_dose.bias)


@remembered
def _of_propensity(model: FittedModel) -> dense.Dense:
    assert model.propensity
    return dense.Dense(model.propensity.extractor, model.propensity.to_mixture)


@remembered
def _for_few_rows(model: FittedModel, outcome: int) -> tuple[few.FewRows, fused.FusedHead]:
    assert isinstance(model.surface, Surface)
    assert model.propensity
    layers = _front(model), _of_propensity(model), model.propensity.to_mixture
    front = few.FewRows(*layers, model.surface, outcome)
    return front, fused.FusedHead(model.network, outcome)


class _Tiler:
    def __init__(self, model: FittedModel, rows: Rows, sweep: Sweep, chunk: int) -> None:
        network, columns = self.network, self.columns = model.network, model.card.columns
        self.model, self.surface, wanted = model, model.surface, sweep.wanted
        if wanted.without:
            assert isinstance(model.surface, Surface)
            self.surface = model.surface.without(wanted.without, sweep.outcome)
        self.rows, self.sweep = rows, sweep
        outcome = columns.outcomes[sweep.outcome]
        self.limits = outcome.standardise(outcome.limits).tolist()
        self.doses = torch.from_numpy(columns.treatment.encode(sweep.doses_for(rows))).to(
            network.device
        )

        self.binary, self.link = outcome.binary, Link.of(outcome)
        self.reach = model.card.report.held_out[outcome.name].reach
        self.few, self.widening = None, None
        self.compiled = fused.FusedHead.suits(network) and not network.attends
        if wanted.widens(model.card) and not wanted.local:
            self.widening = Widening(model, sweep.outcome, wanted.lambdas, wanted.sharp)
        self.head: Callable[[Tensor, Tensor, Tensor, slice], Tensor]
        plain = rows.weights is None and not sweep.quadrature and not wanted.without
        if not fused.FusedHead.suits(network):
            self.head = partial(network.at_doses, sweep.outcome)
        elif plain and model.propensity and few.FewRows.suits(network, model.surface, len(rows)):
            self.few, head = _for_few_rows(model, sweep.outcome)
            self.head = head.mixtures
        else:
            self.head = fused.FusedHead(network, sweep.outcome).mixtures

        # A pass takes some members through a tile's doses and rows; a block is several tiles' rows.
        width = network.head_width
        size = footprint(self.doses, network.components, len(wanted.lambdas), wanted)
        self.mixtures = max(1, chunk // max(width, 3 * size))  # in one pass
        pairs = min(self.mixtures, max(TILE_PAIRS, self.mixtures // network.members))
        bounds = network.members * (1 + 2 * len(wanted.lambdas))
        pairs = max(1, min(pairs, chunk // bounds))
        block_rows = max(1, 2 * chunk // (network.members * width))
        self.tile_doses = len(sweep.quadrature) if sweep.quadrature else min(len(self.doses), pairs)
        self.tile_rows = min(max(pairs // self.tile_doses, 1), block_rows)
        self.block_rows = block_rows // self.tile_rows * self.tile_rows

    def run(self, reduce: Callable[[Tile], Result]) -> Iterator[Result]:
        network, rows = self.network, self.rows
        needed = None if rows.weights is None else rows.needed
        several = len(rows) > self.tile_rows or len(self.doses) > self.tile_doses
        if self.few and not several:
            return map_chunks(
                lambda piece: reduce(self._solve(piece)), [self._whole(self.few)], parallel=False
            )
        parallel = several and network.device.type == "cpu"
        embedded = map_chunks(
            self._embed,
            blocks(network, rows, self.block_rows, needed),
            parallel=parallel,
        )
        cuts = (
            (known, slice(r, r + self.tile_rows), slice(d, d + self.tile_doses))
            for known in embedded
            for r in range(0, len(known.block.rows), self.tile_rows)
            for d in range(0, len(self.doses), self.tile_doses)
        )
        return map_chunks(lambda cut: reduce(self._solve(self._cut(*cut))), cuts, parallel=parallel)

    def _whole(self, front: few.FewRows) -> _Piece:
        hidden, location, own, density = map(torch.from_numpy, front(self.rows, self.doses.numpy()))
        rows, doses = np.arange(len(self.rows)), slice(0, len(density))
        return _Piece(
            rows, doses, self.doses, hidden, location, Mixture(own[0], own[1], own[2]), density
        )

    @torch.inference_mode()
    def _embed(self, block: Block) -> _Embedded:
        model, some = self.model, self.rows.take(block.rows)
        own: Mixture | Chances
        rows, placed = some.x, self.surface.place(some, self.sweep.outcome)
        if model.propensity is None:
            own = Chances.of(model, placed, self.sweep.wanted.among)
        elif self.compiled:
            raw = torch.from_numpy(_of_propensity(model)(rows))
            own = model.propensity.pooled_from(raw, placed.dose)
        else:
            own = model.propensity.pooled(for_all_members(model.propensity, rows), placed.dose)
        if self.compiled:
            return _Embedded(block, torch.from_numpy(_front(model)(rows)), placed, own)
        return _Embedded(block, embed(self.network, self.rows, block), placed, own)

    @torch.inference_mode()
    def _cut(self, known: _Embedded, rows: slice, doses: slice) -> _Piece:
        index, encoded = known.block.rows[rows], self.doses[doses]
        own, nodes = known.own[rows], None
        if self.sweep.quadrature:
            assert isinstance(own, Mixture)
            nodes = self.sweep.quadrature.nodes(own)
            encoded, density = nodes.encoded, encoded.new_full((MOMENTS, len(index)), torch.inf)
        else:
            if encoded.shape[1] > 1:
                encoded = encoded[:, torch.from_numpy(index).to(encoded.device)]
            density = own.density(encoded)
        sums = self.surface.at(known.placed, rows, encoded, self.sweep.outcome)
        hidden = known.hidden[:, :, rows]
        return _Piece(index, doses, encoded, hidden, sums, own, density, nodes)

    @torch.inference_mode()
    def _solve(self, piece: _Piece) -> Tile:
        shape, wanted, passes, variances = piece.sums.shape, self.sweep.wanted, [], []
        location = self.link.members(piece.sums) if self.link else piece.sums
        centres = self.link.centres(location) if self.link else location
        step = max(1, self.mixtures // (shape[1] * shape[2]))
        for start in range(0, shape[0], step):
            mixture = self._mixture(piece, centres, slice(start, start + step))
            passes.append(solve(mixture, wanted.lambdas, wanted))
            if piece.nodes:
                variances.append(mixture.variance())
        values = (passes[0] if len(passes) == 1 else torch.cat(passes, 1)).view(-1, *shape)
        shrunk = self.link.restore(values, location, self.reach) if self.link else 1.0
        support = piece.density / least_density(self.columns.treatment)
        if isinstance(piece.own, Chances):
            piece.own.confine(values, piece.encoded)
        elif self.widening:
            self.widening.apply(values, piece.own, piece.encoded, support)
        if piece.nodes:
            values = piece.nodes.moments(values, torch.cat(variances).view(shape) * shrunk**2)
        return Tile(piece.rows, piece.doses, values, (support >= 1).float())

    def _mixture(self, piece: _Piece, location: Tensor, members: slice) -> Mixture:
        if self.binary and self.link:
            return Mixture.coin(location[members].flatten(), *self.limits)
        weights, means, scales = self.head(piece.hidden, location, piece.encoded, members).unbind()
        mixture = Mixture(weights, means, scales, *self.limits)
        return Mixture.coin(mixture.mean(), *self.limits) if self.binary else mixture
