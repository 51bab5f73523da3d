"""Receiving requests' bodies, within the limits for each one and for all together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import Request

from cmsm.core.errors import UnavailableError
from cmsm.core.validation import Model, parse
from cmsm.questions.request import ARROW
from service.errors import BodyLimitError
from service.handlers import off_loop
from service.settings import Settings
from service.web import arrow_body, json_body

FREE_BYTES = 2**16  # a body no larger never waits


class Bodies:
    """A large body is not read until there is room for it, and keeps its room until answered."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._room, self._waiting = settings, settings.max_bodies_bytes, 0
        self._turn, self._freed = asyncio.Lock(), asyncio.Event()

    @asynccontextmanager
    async def received(self, request: Request) -> AsyncIterator[bytearray]:
        declared, taken, body = int(request.headers.get("content-length", 0)), 0, bytearray()
        self._refuse_beyond(declared)
        try:
            async for chunk in request.stream():  # a chunked body declares no length
                self._refuse_beyond(size := len(body) + len(chunk))
                if size > FREE_BYTES and not taken:
                    taken = await self._take(declared or self._settings.max_body_bytes)
                body += chunk
            yield body
        finally:
            if taken:
                self._room += taken
                self._freed.set()

    async def parsed(self, request: Request, body: bytearray, model: type[Model]) -> Model:
        arrow = request.headers.get("content-type", "").lower().startswith(ARROW)

        def read() -> Any:
            return parse(
                model, **(arrow_body if arrow else json_body).document(body, self._settings)
            )

        parsed: Model = await off_loop(len(body) // 20, read)
        return parsed

    async def _take(self, size: int) -> int:
        size = min(size, self._settings.max_bodies_bytes)
        if self._waiting >= self._settings.max_queue:
            raise UnavailableError(
                "Too many large bodies wait (CMSM_MAX_QUEUE). Try again shortly."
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
        return size

    def _refuse_beyond(self, size: int) -> None:
        if size > (most := self._settings.max_body_bytes):
            remedy = "Send fewer rows at a time."
            raise BodyLimitError("The body has too many bytes", "max_body_bytes", most, remedy)
