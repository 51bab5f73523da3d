"""`Client` and `AsyncClient`: the same methods as `Ensemble`, with a model's name first."""

import asyncio
import os
import time
from itertools import count
from typing import Any, Self

import httpx
from numpy.typing import ArrayLike

from cmsm.client import calls, transport
from cmsm.client.calls import Call, Conversation, Progress, Result
from cmsm.client.models import (
    ApoRequest,
    CalibrationRequest,
    EffectRequest,
    ModelInfo,
    ModelSummary,
)
from cmsm.data.source import Data
from cmsm.errors import CmsmError, InputError
from cmsm.queries import DEFAULT_LAMBDAS
from cmsm.results import Bounds, Calibration, Effect

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_TIMEOUT = 310.0  # a little over the service's own deadline, whose error says more

_APO = "/apo-bounds", ApoRequest, Bounds
_EFFECT = "/effect-bounds", EffectRequest, Effect
_CALIBRATION = "/calibrate-lambda", CalibrationRequest, Calibration


def _http_options(url: str, api_key: str | None, timeout: float) -> dict[str, Any]:
    if not url.startswith(("http://", "https://")):
        raise InputError(f"The URL must start with http:// or https://, as in {DEFAULT_URL}.")
    key = api_key or os.environ.get("CMSM_API_KEY")
    return {
        "base_url": url,
        "headers": {"authorization": f"Bearer {key.strip()}"} if key else {},
        "timeout": httpx.Timeout(timeout, connect=min(timeout, 5.0)),
    }


def _advance(conversation: Conversation[Any], reply: Any) -> Any:
    """The next `Call`, or the result."""
    try:
        return (
            conversation.throw(reply) if isinstance(reply, CmsmError) else conversation.send(reply)
        )
    except StopIteration as finished:
        return finished.value


class Client:
    """Calls a cmsm service.

    Args:
        api_key: By default, the environment's `CMSM_API_KEY`.
        timeout: Seconds to wait for each answer.
        retries: Further attempts when the service is unreachable or overloaded.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = DEFAULT_TIMEOUT,
        retries: int = 3,
    ) -> None:
        self._http, self._retries = httpx.Client(**_http_options(url, api_key, timeout)), retries

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def models(self) -> list[ModelSummary]:
        return self._run(calls.list_models())

    def model(self, model: str) -> ModelInfo:
        return self._run(calls.describe(model))

    def apo_bounds(
        self,
        model: str,
        t: ArrayLike | None = None,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        x: Data | None = None,
        alpha: float = 0.05,
        *,
        weights: ArrayLike | None = None,
        **options: Any,
    ) -> Bounds:
        return self._run(
            calls.average(*_APO, model, x, weights, t=t, lambdas=lambdas, alpha=alpha, **options)
        )

    def capo_bounds(
        self,
        model: str,
        x: Data,
        t: ArrayLike | None = None,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        alpha: float = 0.05,
        *,
        rows_per_request: int | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> Bounds:
        """Large inputs go as several requests; `progress(rows_done, rows)` follows each."""
        return self._run(
            calls.capo(
                model, x, rows_per_request, progress, t=t, lambdas=lambdas, alpha=alpha, **options
            )
        )

    def effect_bounds(
        self,
        model: str,
        t0: float,
        t1: float,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        x: Data | None = None,
        alpha: float = 0.05,
        *,
        weights: ArrayLike | None = None,
        **options: Any,
    ) -> Effect:
        return self._run(
            calls.average(
                *_EFFECT, model, x, weights, t0=t0, t1=t1, lambdas=lambdas, alpha=alpha, **options
            )
        )

    def calibrate_lambda(
        self, model: str, *, x: Data | None = None, weights: ArrayLike | None = None, **options: Any
    ) -> Calibration:
        """Give `rho`, or the name of a `control` model."""
        return self._run(calls.average(*_CALIBRATION, model, x, weights, **options))

    def _run(self, conversation: Conversation[Result]) -> Result:
        step = _advance(conversation, None)
        while isinstance(step, Call):
            step = _advance(conversation, self._send(step))
        return step

    def _send(self, call: Call) -> Any:
        for attempt in count():
            outcome: transport.Outcome
            try:
                outcome = self._http.send(transport.build(self._http, call))
            except httpx.RequestError as error:
                outcome = error
            if (seconds := transport.delay(outcome, attempt, self._retries)) is None:
                return transport.reply(outcome)
            time.sleep(seconds)


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = DEFAULT_TIMEOUT,
        retries: int = 3,
    ) -> None:
        self._http, self._retries = (
            httpx.AsyncClient(**_http_options(url, api_key, timeout)),
            retries,
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def models(self) -> list[ModelSummary]:
        return await self._run(calls.list_models())

    async def model(self, model: str) -> ModelInfo:
        return await self._run(calls.describe(model))

    async def apo_bounds(
        self,
        model: str,
        t: ArrayLike | None = None,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        x: Data | None = None,
        alpha: float = 0.05,
        *,
        weights: ArrayLike | None = None,
        **options: Any,
    ) -> Bounds:
        return await self._run(
            calls.average(*_APO, model, x, weights, t=t, lambdas=lambdas, alpha=alpha, **options)
        )

    async def capo_bounds(
        self,
        model: str,
        x: Data,
        t: ArrayLike | None = None,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        alpha: float = 0.05,
        *,
        rows_per_request: int | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> Bounds:
        """As `Client.capo_bounds`; `progress` is called on another thread."""
        return await self._run(
            calls.capo(
                model, x, rows_per_request, progress, t=t, lambdas=lambdas, alpha=alpha, **options
            )
        )

    async def effect_bounds(
        self,
        model: str,
        t0: float,
        t1: float,
        lambdas: ArrayLike = DEFAULT_LAMBDAS,
        x: Data | None = None,
        alpha: float = 0.05,
        *,
        weights: ArrayLike | None = None,
        **options: Any,
    ) -> Effect:
        return await self._run(
            calls.average(
                *_EFFECT, model, x, weights, t0=t0, t1=t1, lambdas=lambdas, alpha=alpha, **options
            )
        )

    async def calibrate_lambda(
        self, model: str, *, x: Data | None = None, weights: ArrayLike | None = None, **options: Any
    ) -> Calibration:
        """Give `rho`, or the name of a `control` model."""
        return await self._run(calls.average(*_CALIBRATION, model, x, weights, **options))

    async def _run(self, conversation: Conversation[Result]) -> Result:
        # A step may read a large file, which must not hold up the caller's event loop.
        step = await asyncio.to_thread(_advance, conversation, None)
        while isinstance(step, Call):
            step = await asyncio.to_thread(_advance, conversation, await self._send(step))
        return step

    async def _send(self, call: Call) -> Any:
        for attempt in count():
            outcome: transport.Outcome
            try:
                outcome = await self._http.send(transport.build(self._http, call))
            except httpx.RequestError as error:
                outcome = error
            if (seconds := transport.delay(outcome, attempt, self._retries)) is None:
                return transport.reply(outcome)
            await asyncio.sleep(seconds)
