"""The cache in Redis: one server, or a cluster, which is noticed by its replies."""

import asyncio
import logging
import re
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import Any

from cachetools import TTLCache
from redis.exceptions import ClusterCrossSlotError, MovedError, ResponseError

from cmsm.core.errors import InputError
from service.cache import Cache
from service.metrics import Metrics
from service.redis_server import Server
from service.settings import Settings

log = logging.getLogger("cmsm.cache")

REST_SECONDS = 1.0  # how long a failing Redis is left alone
CONNECTIONS = 8  # calls at once. Waiting for a turn does not count against the timeout
BATCH = 256  # entries in one call: a few milliseconds of the event loop
SLOWEST_LINK = 10e6  # bytes a second, by which a large call's timeout grows


class RedisCache(Cache):
    """Up to `BATCH` entries take one round trip to read and one to write."""

    def __init__(self, url: str, settings: Settings, metrics: Metrics) -> None:
        self._settings, self._metrics = settings, metrics
        try:
            self._server = Server(url)
        except (ValueError, TypeError):
            raise InputError(
                "CMSM_REDIS_URL: Write it as redis://[:password@]host:port/db."
            ) from None
        except OSError as error:
            raise InputError(
                f"CMSM_REDIS_URL: A certificate is unusable: {error.strerror}."
            ) from None
        self._cluster: Any = None
        self._turns = asyncio.Semaphore(CONNECTIONS)
        self._resting_until, self._failing, self._slotted = 0.0, False, False
        self._refusals: TTLCache[str, bool] = TTLCache(16, 60)  # each is logged once a minute

    async def close(self) -> None:
        await self._server.close()
        if self._cluster is not None:
            await self._cluster.aclose()

    async def _get(self, keys: Sequence[str], size: int) -> Sequence[bytes | None]:
        found: list[bytes | None] = []
        for start in range(0, len(keys), BATCH):
            batch = keys[start : start + BATCH]
            replies = await self._attempt(partial(self._mget, batch), size * len(batch))
            found += replies[0] if replies else [None] * len(batch)
        return found

    async def _set(self, entries: Mapping[str, bytes]) -> None:
        items = list(entries.items())
        for start in range(0, len(items), BATCH):
            batch = items[start : start + BATCH]
            await self._attempt(partial(self._mset, batch), sum(len(value) for _, value in batch))

    async def _mget(self, keys: Sequence[str]) -> list[Any]:
        return await self._execute([("MGET", *(map(_tagged, keys) if self._slotted else keys))])

    async def _mset(self, items: Sequence[tuple[str, bytes]]) -> list[Any]:
        named, seconds = _tagged if self._slotted else str, self._settings.cache_seconds
        return await self._execute([("SET", named(k), value, "EX", seconds) for k, value in items])

    async def _execute(self, commands: list[tuple[Any, ...]]) -> list[Any]:
        if self._cluster is None:
            return await self._server.execute(commands)
        if len(commands) == 1:
            return [await self._cluster.execute_command(*commands[0])]
        pipeline = self._cluster.pipeline()
        for command in commands:
            pipeline.execute_command(*command)
        return list(await pipeline.execute())

    async def _attempt(self, command: Callable[[], Awaitable[Any]], size: int) -> Any:
        async with self._turns:
            if time.monotonic() < self._resting_until:
                return None
            timeout = self._settings.redis_timeout_seconds + size / SLOWEST_LINK
            if self._failing:  # this request alone finds out whether it is back
                self._resting_until = time.monotonic() + timeout
            try:
                async with asyncio.timeout(timeout):
                    result = await self._following(command)
            except ResponseError as error:  # it is alive but refuses; reading may still work
                return self._refused(error)
            except Exception as error:
                return self._failed(error)
        if self._failing:
            log.info("Redis is back")
            self._failing, self._resting_until = False, 0.0
        return result

    async def _following(self, command: Callable[[], Awaitable[Any]]) -> Any:
        """A cluster first refuses keys of several slots, and then names the node that has one."""
        for _ in range(2):
            try:
                return await command()
            except (ClusterCrossSlotError, MovedError) as error:
                self._slotted = True
                if isinstance(error, MovedError) and self._cluster is None:
                    self._cluster = self._server.as_cluster()
                    log.info("Redis is a cluster")
        return await command()

    def _refused(self, error: ResponseError) -> None:
        self._metrics.cache_errors.inc()
        reason = re.sub(r"(?s).*caused error: ", "", str(error))[:100]  # without the entry
        if reason not in self._refusals:
            self._refusals[reason] = True
            log.warning("Redis refuses (%s); answering without it", reason)

    def _failed(self, error: Exception) -> None:
        self._metrics.cache_errors.inc()
        if not self._failing:  # the message is left out: it may quote the URL
            log.warning("Redis is failing (%s); answering without it", type(error).__name__)
        self._failing, self._resting_until = True, time.monotonic() + REST_SECONDS


def _tagged(key: str) -> str:
    """A request's keys end alike, so this puts them in one slot."""
    head, _, digest = key.rpartition(":")
    return f"{head}:{{{digest}}}"
