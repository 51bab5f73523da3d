"""Reading a request's body within its limits."""

from typing import Any

import numpy as np
import orjson
from fastapi import Request

from cmsm.core.validation import Model, parse
from service import limits
from service.errors import BodyLimitError, MalformedError
from service.handlers import off_loop
from service.settings import Settings

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


async def read(request: Request, model: type[Model], settings: Settings) -> Model:
    def refuse_beyond(size: int) -> None:
        if size > settings.max_body_bytes:
            raise BodyLimitError(
                "The body has too many bytes",
                "max_body_bytes",
                settings.max_body_bytes,
                "Send fewer rows at a time.",
            )

    refuse_beyond(int(request.headers.get("content-length", 0)))
    body = bytearray()
    async for chunk in request.stream():  # a chunked body declares no length
        refuse_beyond(len(body) + len(chunk))
        body += chunk
    return await off_loop(len(body) // 20, lambda: parse(model, **_document(body, settings)))


def _document(body: bytearray, settings: Settings) -> dict[str, Any]:
    if body.count(b"[") + body.count(b"{") > settings.max_nesting:
        limits.check(
            settings, "max_nesting", _depth(body), "The body is nested {} deep", "Flatten it."
        )
    try:
        document = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise MalformedError(
            f"The body is not UTF-8 JSON, from line {error.lineno}, column {error.colno}. "
            "JSON has no NaN or Infinity: send null for a missing value."
        ) from None
    if not isinstance(document, dict):
        raise MalformedError('The body must be a JSON object, such as {"model": "demo"}.')
    return document


def _depth(body: bytearray) -> int:
    """How deeply brackets nest outside strings, found without parsing."""
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))
