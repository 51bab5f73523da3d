"""Answering any question, from its declaration. Nothing here knows of HTTP."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from cmsm.core.arrays import Floats
from cmsm.core.errors import InputError
from cmsm.data.asked import checked, wanted_by
from cmsm.data.interpretation import with_dates, without_flags
from cmsm.data.readers.memory import from_object
from cmsm.engine.population import InMemory
from cmsm.engine.sweep import work
from cmsm.estimands.curves import FIELDS, doses_of
from cmsm.estimands.estimand import Entries, Estimand, Size
from cmsm.questions.answer import Answer, CacheUse
from cmsm.questions.question import Question
from cmsm.questions.request import Request
from service import entries, keys, limits
from service.cache import Cache
from service.flights import Flights
from service.metrics import Metrics
from service.registry import Registry
from service.scheduler import Scheduler
from service.settings import Settings

Result = TypeVar("Result")

SMALL = 2000  # values; preparing more than this is done off the event loop


async def off_loop(size: int, task: Callable[[], Result]) -> Result:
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

    async def answer(self, estimand: Estimand[Any, Any], request: Request) -> Answer:
        question = estimand.question
        population = await self._population(request.model, request)
        size, others = estimand.size(population, request), []
        cost = _work(population, request, size)
        if question.other and (name := getattr(request, question.other[0])):
            others.append(await self._population(name, _of_other(request)))
            cost += _work(others[0], request, Size(size.doses, 1))
        limits.check_question(self.settings, population.model, request, size, cost)
        if estimand.entries and estimand.entries.suits(request):
            return await self._by_entries(question, estimand.entries, population, request, size)

        heft = size.values + len(population.rows) * bool(request.x)
        digest = await off_loop(heft, lambda: keys.digest(question, request, [population, *others]))
        key = f"{keys.prefix(population.model)}:{question.command}:{digest}"
        cacheable = 20 * size.values <= entries.MAX_CACHED_BYTES  # as JSON

        async def fetch() -> Answer:
            answer: Answer
            [entry] = await self.cache.read([key], 20 * size.values) if cacheable else [None]
            if entry is None:
                answer = await self.scheduler.run(
                    lambda: estimand.answer(population, request, *others), cost
                )
                if cacheable:
                    await self.cache.write({key: await off_loop(size.values, answer.to_json)})
            else:
                answer = await off_loop(
                    size.values, lambda: question.answer.model_validate_json(entry)
                )
            use = CacheUse(hits=int(entry is not None), misses=int(entry is None))
            return answer.model_copy(update={"cache": self.metrics.count(use)})

        return await self.flights.join(key, fetch)

    async def _population(self, name: str, request: Request) -> InMemory:
        model = await self.registry.get(name)
        x, asked, cells = request.x, request.asked(), getattr(request, "cells", None)
        asked = replace(asked, weights=getattr(request, "weights", None))
        if asked.per_row and cells is None and asked.weights is not None:
            raise InputError("weights apply to an average. With per_row, give cells too.")
        if cells is not None and not asked.per_row:
            raise InputError("cells: They go with per_row. Without it, all rows are averaged.")
        if x is None:
            asked.check_without_x()
            return InMemory.of(model, None)
        columns: Any = [x] if isinstance(x, list) else x.values()
        rows = max((len(c) for c in columns if isinstance(c, list | pa.ChunkedArray)), default=1)
        limits.check_count(self.settings, "x", rows)

        def read() -> InMemory:
            wanted = wanted_by(model.card, asked)
            table = without_flags(from_object(x, wanted, "x", private=True), wanted)
            table = with_dates(table, wanted)
            population = InMemory.of(model, table := checked(model.card, table, asked))
            if cells is None:
                return population
            if len(cells) != len(table):
                raise InputError(f"cells: Give a list of {len(table)}, one for each row of x.")
            return replace(population, table=replace(table, places=np.array(cells)))

        names = sum(map(len, x)) if isinstance(x, list) else len(x)
        return await off_loop(max(names, rows * model.card.columns.width), read)

    async def _by_entries(
        self,
        question: Question[Any, Any],
        how: Entries[Any, Any],
        population: InMemory,
        query: Any,
        size: Size,
    ) -> Answer:
        model = population.model
        digest = await off_loop(
            population.rows.x.size // 100 * bool(query.x),
            lambda: keys.digest(question, query, [population], exempt=("t", "lambdas")),
        )
        wanted = entries.Wanted(
            keys.prefix(model),
            digest,
            tuple(query.lambdas),
            tuple(doses_of(model, query.t)),
            fields=len(FIELDS) + query.rho,
            rows=len(population.rows) if how.by_row else 1,
        )

        async def solve(doses: list[float], lambdas: list[float]) -> Floats:
            missing = query.model_copy(update={"t": doses, "lambdas": lambdas})
            kind = keys.batch(question, missing, model) if how.by_row else None
            cost = _work(population, query, Size(len(doses), len(lambdas), size.more))
            return await self.scheduler.run_batched(how.solve, (population, missing), kind, cost)

        async def fetch() -> tuple[Floats, CacheUse]:
            figures, use = await entries.fetch(self.cache, wanted, solve)
            return figures, self.metrics.count(use)

        figures, use = await self.flights.join(wanted, fetch)
        return await off_loop(
            figures.size // 20, lambda: how.assemble(population, query, figures, use)
        )


def _work(population: InMemory, request: Request, size: Size) -> float:
    network, rows = population.model.network, population.rows
    cost = work(network, rows, size.doses, size.lambdas + size.more, request)
    return cost + (size.searches and size.searches * work(network, rows, size.doses, 1, request))


def _of_other(request: Any) -> Request:
    """The request, with the second model's rows in place of the first's if it has its own."""
    if request.other_x is None and request.other_weights is None:
        return request
    return request.model_copy(update={"x": request.other_x, "weights": request.other_weights})
