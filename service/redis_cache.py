"""The cache in Redis: one server, or a cluster, which is noticed by its replies."""

import asyncio
import logging
import re
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import Any

from cachetools import TTLCache
from redis.asyncio import Redis, RedisCluster, SSLConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ClusterCrossSlotError, MovedError, ResponseError

from cmsm.core.errors import InputError
from service.cache import Cache
from service.metrics import Metrics
from service.settings import Settings

log = logging.getLogger("cmsm.cache")

REST_SECONDS = 1.0  # how long a failing Redis is left alone
CONNECTIONS = 8  # calls at once. Waiting for a turn does not count against the timeout
BATCH = 256  # entries in one call: a few milliseconds of the event loop
SLOWEST_LINK = 10e6  # bytes a second, by which a large call's timeout grows
# One retry replaces a connection that a restart of Redis has closed.
OPTIONS: dict[str, Any] = {"protocol": 2, "socket_timeout": None, "retry": Retry(NoBackoff(), 1)}


class RedisCache(Cache):
    """Up to `BATCH` entries take one round trip to read and one to write."""

    def __init__(self, url: str, settings: Settings, metrics: Metrics) -> None:
        self._url, self._settings, self._metrics = url, settings, metrics
        try:
            self._redis: Any = Redis.from_url(url, **OPTIONS)
            pool = self._redis.connection_pool
            pool.connection_class = self._connection = _sharing_tls(pool.make_connection())
        except (ValueError, TypeError):
            raise InputError(
                "CMSM_REDIS_URL: Write it as redis://[:password@]host:port/db."
            ) from None
        except OSError as error:
            raise InputError(
                f"CMSM_REDIS_URL: A certificate is unusable: {error.strerror}."
            ) from None
        self._clients = [self._redis]
        self._turns = asyncio.Semaphore(CONNECTIONS)
        self._resting_until, self._failing, self._slotted = 0.0, False, False
        self._refusals: TTLCache[str, bool] = TTLCache(16, 60)  # each is logged once a minute

    async def close(self) -> None:
        for client in self._clients:
            await client.aclose()

    async def _get(self, keys: Sequence[str], size: int) -> Sequence[bytes | None]:
        found: list[bytes | None] = []
        for start in range(0, len(keys), BATCH):
            batch = keys[start : start + BATCH]
            replies = await self._attempt(partial(self._mget, batch), size * len(batch))
            found += replies or [None] * len(batch)
        return found

    async def _set(self, entries: Mapping[str, bytes]) -> None:
        items = list(entries.items())
        for start in range(0, len(items), BATCH):
            batch = items[start : start + BATCH]
            await self._attempt(partial(self._mset, batch), sum(len(value) for _, value in batch))

    async def _mget(self, keys: Sequence[str]) -> Any:
        return await self._redis.mget(list(map(_tagged, keys)) if self._slotted else keys)

    async def _mset(self, items: Sequence[tuple[str, bytes]]) -> None:
        pipeline, seconds = self._redis.pipeline(transaction=False), self._settings.cache_seconds
        for key, value in items:
            pipeline.execute_command(
                "SET", _tagged(key) if self._slotted else key, value, "EX", seconds
            )
        await pipeline.execute()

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
                if isinstance(error, MovedError) and len(self._clients) == 1:
                    self._redis = RedisCluster.from_url(
                        self._url, require_full_coverage=False, **OPTIONS
                    )
                    self._use_shared_tls()
                    self._clients.append(self._redis)
                    log.info("Redis is a cluster")
        return await command()

    def _use_shared_tls(self) -> None:
        manager = self._redis.nodes_manager
        manager.connection_kwargs["connection_class"] = self._connection
        for node in manager.startup_nodes.values():
            node.connection_class = self._connection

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


def _sharing_tls(first: Any) -> Any:
    """Its class. redis-py would read every certificate anew for each connection, on the loop."""
    if not isinstance(first, SSLConnection):
        return type(first)
    first.ssl_context.get()

    class Connection(SSLConnection):
        def __init__(self, **options: Any) -> None:
            super().__init__(**options)
            self.ssl_context = first.ssl_context

    return Connection
