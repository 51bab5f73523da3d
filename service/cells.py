"""A sweep through the cache: one entry for each (model, Λ, t), and only the missing ones solved."""

import hashlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cmsm.ensemble import Ensemble
from cmsm.evaluation.intervals import Floats
from cmsm.evaluation.reduce import FIELDS
from cmsm.evaluation.subjects import Subjects
from cmsm.queries import Query
from cmsm.results import CacheUse
from cmsm.source_digest import source_digest
from service.cache import Cache

MAX_CACHED_BYTES = 8 * 2**20  # a larger answer would push out many small ones, and stall Redis

# Takes doses and Λ values, and gives their cells [lambda, dose, field, row].
Solve = Callable[[list[float], list[float]], Awaitable[Floats]]


CODE = source_digest(Path(__file__))  # now: an upgrade on disk does not change the code that runs


def digest(kind: str, ensemble: Ensemble, query: Query, subjects: Subjects, *more: object) -> str:
    """Everything but the model, Λ and t that changes the numbers."""
    outcome = ensemble.card.columns.outcome_index(query.outcome)
    everything = CODE, kind, outcome, query.numerics(), fingerprint(ensemble, subjects), more
    return hashlib.sha256(repr(everything).encode()).hexdigest()[:32]


def fingerprint(ensemble: Ensemble, subjects: Subjects) -> str:
    """The rows as the model sees them, so that their spelling and column order do not matter."""
    if subjects is ensemble.reference:
        return "reference"
    hasher = hashlib.sha256()
    for array in (subjects.rows.x, subjects.rows.groups, subjects.weights):
        hasher.update(b"-" if array is None else f"{array.shape}".encode() + array.tobytes())
    return hasher.hexdigest()


def prefix(ensemble: Ensemble) -> str:
    return f"cmsm:v1:{ensemble.name}@{ensemble.version}"


@dataclass(frozen=True)
class CellRequest:
    """Also the identity of a request: equal ones have equal cells."""

    prefix: str
    digest: str
    lambdas: tuple[float, ...]
    doses: tuple[float, ...]
    rows: int
    rho: bool


async def fetch(cache: Cache, request: CellRequest, solve: Solve) -> tuple[Floats, CacheUse]:
    lambdas, lambda_order = _distinct(request.lambdas)
    doses, dose_order = _distinct(request.doses)
    shape = len(lambdas), len(doses), len(FIELDS) + request.rho, request.rows
    size = 8 * shape[2] * shape[3]
    tails = [f":{dose!r}:{request.digest}" for dose in doses]
    keys = [
        head + tail for head in (f"{request.prefix}:{lam!r}" for lam in lambdas) for tail in tails
    ]

    cacheable = size * len(keys) <= MAX_CACHED_BYTES
    entries: Sequence[bytes | None] = await cache.read(keys) if cacheable else [None] * len(keys)
    found = [entry is not None and len(entry) == size for entry in entries]
    cells = np.empty(shape)
    flat = cells.reshape(len(keys), -1)
    if any(found):
        kept = b"".join(entry for entry, hit in zip(entries, found, strict=True) if entry and hit)
        flat[found] = np.frombuffer(kept, "<f8").reshape(-1, flat.shape[1])

    # Doses that lack the same Λ values are solved together: each mixture is then made only once.
    lacking: dict[tuple[int, ...], list[int]] = {}
    for j in range(len(doses)) if not all(found) else ():
        if missing := tuple(i for i, hit in enumerate(found[j :: len(doses)]) if not hit):
            lacking.setdefault(missing, []).append(j)
    for missing, columns in lacking.items():
        solved = await solve([doses[j] for j in columns], [lambdas[i] for i in missing])
        cells[np.array(missing)[:, None], columns] = solved
    if lacking and cacheable:
        await cache.write(
            {key: flat[n].astype("<f8").tobytes() for n, key in enumerate(keys) if not found[n]}
        )

    if len(lambda_order) * len(dose_order) > len(keys):
        cells = cells[np.ix_(lambda_order, dose_order)]
    return cells, CacheUse(hits=sum(found), misses=len(keys) - sum(found))


def _distinct(values: Sequence[float]) -> tuple[list[float], list[int]]:
    places: dict[float, int] = {}
    order = [places.setdefault(value, len(places)) for value in values]
    return list(places), order
