"""Bytes that all the requests in flight share."""

import asyncio
from typing import Self

from cmsm.core.errors import UnavailableError
from service.settings import Settings


class Budget:
    """Requests get their shares in turn. To rule out deadlock, each takes at most one."""

    def __init__(self, settings: Settings, setting: str, free: int) -> None:
        """A share of no more than `free` bytes never waits, and is not counted."""
        self.free, self._most_waiting = free, settings.max_queue
        self.whole = self._room = int(getattr(settings, setting))
        self._waiting, self._turn, self._freed = 0, asyncio.Lock(), asyncio.Event()

    @property
    def used(self) -> int:
        return self.whole - self._room

    async def take(self, size: int) -> None:
        if self._waiting >= self._most_waiting:
            raise UnavailableError(
                "Too many large requests wait for memory (CMSM_MAX_QUEUE). Try again shortly."
            )
        self._waiting += 1
        try:
            async with self._turn:
                while self._room < size:
                    self._freed.clear()
                    await self._freed.wait()
        finally:
            self._waiting -= 1
        self._room -= size

    def give_back(self, size: int) -> None:
        self._room += size
        self._freed.set()


class Share:
    """One request's part of a budget, which leaving `with` gives back."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self.size = budget, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.keep(0)

    async def take(self, size: int) -> None:
        if size > self._budget.free:
            await self._budget.take(size := min(size, self._budget.whole))
            self.size = size

    def keep(self, size: int) -> None:
        """Give back all but so much."""
        if size < self.size:
            self._budget.give_back(self.size - size)
            self.size = size
