"""Receiving requests' bodies, within the limits for each one and for all together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import Request

from cmsm.core.validation import Model, parse
from cmsm.questions.request import ARROW
from service.budget import Budget, Share
from service.errors import BodyLimitError
from service.handlers import off_loop
from service.settings import Settings
from service.web import arrow_body, json_body

FREE_BYTES = 2**16  # a body no larger never waits


class Bodies:
    """A large body is not read until there is room for it, and keeps its room until answered."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._budget = settings, Budget(settings, "max_bodies_bytes", FREE_BYTES)

    @asynccontextmanager
    async def received(self, request: Request) -> AsyncIterator[bytearray]:
        declared, body = int(request.headers.get("content-length", 0)), bytearray()
        self._refuse_beyond(declared)
        with Share(self._budget) as share:
            async for chunk in request.stream():  # a chunked body declares no length
                self._refuse_beyond(size := len(body) + len(chunk))
                if size > FREE_BYTES and not share.size:
                    await share.take(declared or self._settings.max_body_bytes)
                body += chunk
            yield body

    async def parsed(self, request: Request, body: bytearray, model: type[Model]) -> Model:
        arrow = request.headers.get("content-type", "").lower().startswith(ARROW)

        def read() -> Any:
            return parse(
                model, **(arrow_body if arrow else json_body).document(body, self._settings)
            )

        parsed: Model = await off_loop(len(body) // 20, read)
        return parsed

    def _refuse_beyond(self, size: int) -> None:
        if size > (most := self._settings.max_body_bytes):
            remedy = "Send fewer rows at a time."
            raise BodyLimitError("The body has too many bytes", "max_body_bytes", most, remedy)
