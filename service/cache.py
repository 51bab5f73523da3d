"""Where answers are kept: Redis, or this process. A failing cache never breaks an answer."""

import asyncio
import logging
import time
import zlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from cachetools import TTLCache
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ResponseError

from cmsm.core.errors import InputError
from service.metrics import Metrics
from service.settings import Settings

log = logging.getLogger("cmsm.cache")

REST_SECONDS = 1.0  # how long a failing Redis is left alone
ENTRY_OVERHEAD = 400  # bytes of bookkeeping for each in-process entry


class Cache:
    """Entries carry a checksum of their key and content. One that fails it is a miss."""

    async def read(self, keys: Sequence[str]) -> list[bytes | None]:
        return [
            entry[4:] if entry and entry[:4] == _checksum(key, entry[4:]) else None
            for key, entry in zip(keys, await self._get(keys), strict=True)
        ]

    async def write(self, entries: Mapping[str, bytes]) -> None:
        await self._set({key: _checksum(key, value) + value for key, value in entries.items()})

    async def close(self) -> None:
        pass

    async def _get(self, keys: Sequence[str]) -> Sequence[bytes | None]:
        raise NotImplementedError

    async def _set(self, entries: Mapping[str, bytes]) -> None:
        raise NotImplementedError


def _checksum(key: str, value: bytes) -> bytes:
    return zlib.crc32(value, zlib.crc32(key.encode())).to_bytes(4)


class LocalCache(Cache):
    def __init__(self, settings: Settings) -> None:
        self._entries: TTLCache[str, bytes] = TTLCache(
            settings.cache_bytes, settings.cache_seconds, getsizeof=_size
        )

    async def _get(self, keys: Sequence[str]) -> Sequence[bytes | None]:
        with self._entries.timer:  # reads the clock once
            return [self._entries.get(key) for key in keys]

    async def _set(self, entries: Mapping[str, bytes]) -> None:
        self._entries.update(
            {k: v for k, v in entries.items() if _size(v) <= self._entries.maxsize}
        )


def _size(entry: bytes) -> int:
    return len(entry) + ENTRY_OVERHEAD


class RedisCache(Cache):
    """One round trip to read and one to write."""

    def __init__(self, url: str, settings: Settings, metrics: Metrics) -> None:
        self._settings, self._metrics = settings, metrics
        try:
            # One retry replaces a connection that a restart of Redis has closed.
            self._redis = Redis.from_url(
                url,
                retry=Retry(NoBackoff(), 1),
                protocol=2,
                socket_timeout=None,
                max_connections=4 * settings.max_queue,
            )
        except ValueError:
            raise InputError(
                "CMSM_REDIS_URL: Write it as redis://[:password@]host:port/db."
            ) from None
        self._resting_until = 0.0
        self._failing = False

    async def close(self) -> None:
        await self._redis.aclose()

    async def _get(self, keys: Sequence[str]) -> Sequence[bytes | None]:
        return await self._attempt(lambda: self._redis.mget(keys)) or [None] * len(keys)

    async def _set(self, entries: Mapping[str, bytes]) -> None:
        pipeline = self._redis.pipeline(transaction=False)
        for key, value in entries.items():
            pipeline.execute_command("SET", key, value, "EX", self._settings.cache_seconds)
        await self._attempt(pipeline.execute)

    async def _attempt(self, command: Callable[[], Awaitable[Any]]) -> Any:
        if time.monotonic() < self._resting_until:
            return None
        timeout = self._settings.redis_timeout_seconds
        if self._failing:  # this request alone finds out whether it is back
            self._resting_until = time.monotonic() + timeout
        try:
            async with asyncio.timeout(timeout):
                result = await command()
        except ResponseError:  # it is alive but refuses, as when full; reading may still work
            self._metrics.cache_errors.inc()
            return None
        except Exception as error:
            self._metrics.cache_errors.inc()
            if not self._failing:  # the message is left out: it may quote the URL
                log.warning("Redis is failing (%s); answering without it", type(error).__name__)
            self._failing, self._resting_until = True, time.monotonic() + REST_SECONDS
            return None
        if self._failing:
            log.info("Redis is back")
            self._failing, self._resting_until = False, 0.0
        return result


def open_cache(settings: Settings, metrics: Metrics) -> Cache:
    if settings.redis_url is None:
        return LocalCache(settings)
    return RedisCache(settings.redis_url.get_secret_value(), settings, metrics)
