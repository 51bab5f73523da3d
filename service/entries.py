"""A sweep through the cache: one entry for each (model, Λ, t), and only the missing ones solved."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.questions.answer import CacheUse
from service.cache import Cache

MAX_CACHED_BYTES = 8 * 2**20  # a larger answer would push out many small ones, and stall Redis

# Takes doses and Λ values, and gives their figures [lambda, dose, field, row].
Solve = Callable[[list[float], list[float]], Awaitable[Floats]]


@dataclass(frozen=True)
class Wanted:
    """Also the identity of a request: equal ones have equal figures."""

    prefix: str
    digest: str
    lambdas: tuple[float, ...]
    doses: tuple[float, ...]
    fields: int
    rows: int


async def fetch(cache: Cache, wanted: Wanted, solve: Solve) -> tuple[Floats, CacheUse]:
    lambdas, lambda_order = _distinct(wanted.lambdas)
    doses, dose_order = _distinct(wanted.doses)
    shape = len(lambdas), len(doses), wanted.fields, wanted.rows
    size = 8 * shape[2] * shape[3]
    tails = [f":{dose!r}:{wanted.digest}" for dose in doses]
    keys = [
        head + tail for head in (f"{wanted.prefix}:{lam!r}" for lam in lambdas) for tail in tails
    ]

    cacheable = size * len(keys) <= MAX_CACHED_BYTES
    entries: Sequence[bytes | None] = await cache.read(keys) if cacheable else [None] * len(keys)
    found = [entry is not None and len(entry) == size for entry in entries]
    figures = np.empty(shape)
    flat = figures.reshape(len(keys), -1)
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
        figures[np.array(missing)[:, None], columns] = solved
    if lacking and cacheable:
        await cache.write(
            {key: flat[n].astype("<f8").tobytes() for n, key in enumerate(keys) if not found[n]}
        )

    if len(lambda_order) * len(dose_order) > len(keys):
        figures = figures[np.ix_(lambda_order, dose_order)]
    return figures, CacheUse(hits=sum(found), misses=len(keys) - sum(found))


def _distinct(values: Sequence[float]) -> tuple[list[float], list[int]]:
    places: dict[float, int] = {}
    order = [places.setdefault(value, len(places)) for value in values]
    return list(places), order
