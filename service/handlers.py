"""Answering each kind of request. Nothing here knows of HTTP."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import BaseModel

from cmsm.analysis import calibration, effects
from cmsm.client.models import ApoRequest, CalibrationRequest, CapoRequest, EffectRequest
from cmsm.data.memory import from_object
from cmsm.data.population import WEIGHTS_NEED_X, populate, wanted_by
from cmsm.ensemble import Ensemble
from cmsm.errors import InputError
from cmsm.evaluation import answers
from cmsm.evaluation.crowds import InMemory, encode
from cmsm.evaluation.intervals import Floats
from cmsm.evaluation.subjects import Subjects
from cmsm.evaluation.sweep import work
from cmsm.queries import BoundsQuery
from cmsm.results import Bounds, CacheUse, Calibration, Effect
from service import cells, limits
from service.batching import CapoJob, solve_together
from service.cache import Cache
from service.flights import Flights
from service.metrics import Metrics
from service.registry import Registry
from service.scheduler import Scheduler
from service.settings import Settings

Result = TypeVar("Result")
Whole = TypeVar("Whole", Effect, Calibration)

SMALL = 2000  # values; preparing more than this is done off the event loop


async def aside(size: int, task: Callable[[], Result]) -> Result:
    """Run a task on a thread, unless it is so small that the hand-over would cost more."""
    return task() if size <= SMALL else await asyncio.to_thread(task)


@dataclass
class Handlers:
    settings: Settings
    registry: Registry
    cache: Cache
    scheduler: Scheduler
    metrics: Metrics
    flights: Flights = field(default_factory=Flights)

    async def apo(self, request: ApoRequest) -> Bounds:
        ensemble = await self.registry.get(request.model)
        crowd = InMemory(ensemble, await self._subjects(ensemble, request.x, request.weights))

        async def solve(doses: list[float], lambdas: list[float]) -> Floats:
            cost = _work(ensemble, crowd.subjects, request, doses, lambdas)
            return await self.scheduler.run(
                lambda: answers.apo_cells(crowd, request, doses, lambdas), cost
            )

        found, use = await self._cells("apo", ensemble, crowd.subjects, request, 1, solve)
        return answers.apo_answer(crowd, request, found, use)

    async def capo(self, request: CapoRequest) -> Bounds:
        ensemble = await self.registry.get(request.model)
        subjects = await self._subjects(ensemble, request.x)

        async def solve(doses: list[float], lambdas: list[float]) -> Floats:
            job = CapoJob(ensemble, request, subjects.rows, doses, lambdas)
            cost = _work(ensemble, subjects, request, doses, lambdas)
            return await self.scheduler.run_batched(solve_together, job, job.kind(), cost)

        found, use = await self._cells(
            "capo", ensemble, subjects, request, len(subjects.rows), solve
        )
        return await aside(
            found.size // 20, lambda: answers.capo_answer(ensemble, subjects, request, found, use)
        )

    async def effect(self, request: EffectRequest) -> Effect:
        ensemble = await self.registry.get(request.model)
        limits.check_question(self.settings, ensemble, request, 2, len(request.lambdas))
        crowd = InMemory(ensemble, await self._subjects(ensemble, request.x, request.weights))
        cost = work(ensemble.network, crowd.subjects, 2, len(request.lambdas), request)
        cost += work(ensemble.network, crowd.subjects, 2, 1, request) * effects.SEARCH_SWEEPS
        digest = cells.digest("effect", ensemble, request, crowd.subjects, _options(request))
        key = f"{cells.prefix(ensemble)}:effect:{digest}"
        return await self._whole(Effect, key, lambda: effects.effect(crowd, request), cost)

    async def calibrate(self, request: CalibrationRequest) -> Calibration:
        ensemble = await self.registry.get(request.model)
        doses = answers.doses_of(ensemble, request.t)
        limits.check_question(self.settings, ensemble, request, len(doses), 1)
        crowd = InMemory(ensemble, await self._subjects(ensemble, request.x, request.weights))
        cost = (
            work(ensemble.network, crowd.subjects, len(doses), 1, request)
            * calibration.SEARCH_SWEEPS
        )
        control, against = None, None
        if request.control is not None:
            other = await self.registry.get(request.control)
            control = InMemory(other, await self._subjects(other, request.x, request.weights))
            against = cells.prefix(other), cells.fingerprint(other, control.subjects)
            cost += work(other.network, control.subjects, len(doses), 1, request)
        digest = cells.digest(
            "calibration", ensemble, request, crowd.subjects, _options(request), against
        )
        key = f"{cells.prefix(ensemble)}:calibration:{digest}"
        return await self._whole(
            Calibration, key, lambda: calibration.calibrate(crowd, request, control), cost
        )

    async def _subjects(
        self, ensemble: Ensemble, x: Any, weights: list[float] | None = None
    ) -> Subjects:
        if x is None:
            if weights is not None:
                raise InputError(WEIGHTS_NEED_X)
            return ensemble.reference
        columns = [x] if isinstance(x, list) else x.values()
        rows = max((len(column) for column in columns if isinstance(column, list)), default=1)
        limits.check(
            self.settings, "max_rows", rows, "x: There are {} rows", "Send fewer at a time."
        )

        def read() -> Subjects:
            table = from_object(x, wanted_by(ensemble.card), "x", private=True)
            return encode(ensemble, populate(ensemble.card, table, weights))

        names = sum(map(len, x)) if isinstance(x, list) else len(x)
        return await aside(max(names, rows * ensemble.card.columns.width), read)

    async def _cells(
        self,
        kind: str,
        ensemble: Ensemble,
        subjects: Subjects,
        query: BoundsQuery,
        rows: int,
        solve: cells.Solve,
    ) -> tuple[Floats, CacheUse]:
        doses, lambdas = answers.doses_of(ensemble, query.t), query.lambdas
        limits.check_question(self.settings, ensemble, query, len(doses), len(lambdas))
        limits.check_answer(self.settings, rows, len(doses), len(lambdas), query.rho)
        limits.check_work(self.settings, _work(ensemble, subjects, query, doses, lambdas))
        digest = cells.digest(kind, ensemble, query, subjects, query.rho)
        wanted = cells.CellRequest(
            cells.prefix(ensemble), digest, tuple(lambdas), tuple(doses), rows, query.rho
        )

        async def fetch() -> tuple[Floats, CacheUse]:
            found, use = await cells.fetch(self.cache, wanted, solve)
            return found, self.metrics.count(use)

        return await self.flights.join(wanted, fetch)

    async def _whole(
        self, kind: type[Whole], key: str, solve: Callable[[], Whole], cost: float
    ) -> Whole:
        """An answer that is cached as one entry."""
        limits.check_work(self.settings, cost)

        async def fetch() -> Whole:
            [entry] = await self.cache.read([key])
            if entry is None:
                entry = (await self.scheduler.run(solve, cost)).to_json()
                await self.cache.write({key: entry})
                use = CacheUse(hits=0, misses=1)
            else:
                use = CacheUse(hits=1, misses=0)
            return kind.model_validate_json(entry).model_copy(
                update={"cache": self.metrics.count(use)}
            )

        return await self.flights.join(key, fetch)


def _work(
    ensemble: Ensemble,
    subjects: Subjects,
    query: BoundsQuery,
    doses: list[float],
    lambdas: list[float],
) -> float:
    return work(ensemble.network, subjects, len(doses), len(lambdas) + query.rho, query)


def _options(request: BaseModel) -> str:
    return request.model_dump_json(exclude={"model", "control", "x", "weights"})
