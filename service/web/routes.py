"""The API's routes."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from cmsm.client import models
from cmsm.queries import Model
from cmsm.results import Answer, Bounds, Calibration, Effect
from service import catalogue
from service.errors import DeadlineError
from service.handlers import Handlers, aside
from service.scheduler import worker_stopped
from service.web import bodies

WATCH_AFTER = 0.05  # seconds; a quicker request is not worth watching for a disconnect

router = APIRouter()


def _question(path: str, request: type[BaseModel], answer: type[Answer], summary: str) -> Any:
    """A POST route that reads its own body, so that limits apply before anything is parsed."""
    content = {"application/json": {"schema": request.model_json_schema()}}
    extra = {"requestBody": {"required": True, "content": content}}
    return router.post(
        path, summary=summary, response_model=answer, openapi_extra=extra, tags=["Questions"]
    )


@_question("/capo-bounds", models.CapoRequest, Bounds, "Bounds on each row's dose-response curve")
async def capo_bounds(request: Request) -> Response:
    return await _answer(request, models.CapoRequest, Handlers.capo)


@_question("/apo-bounds", models.ApoRequest, Bounds, "Bounds on a population's dose-response curve")
async def apo_bounds(request: Request) -> Response:
    return await _answer(request, models.ApoRequest, Handlers.apo)


@_question(
    "/effect-bounds", models.EffectRequest, Effect, "Bounds on the effect of changing the dose"
)
async def effect_bounds(request: Request) -> Response:
    return await _answer(request, models.EffectRequest, Handlers.effect)


@_question(
    "/calibrate-lambda",
    models.CalibrationRequest,
    Calibration,
    "The Λ for a ρ, or for a control model",
)
async def calibrate_lambda(request: Request) -> Response:
    return await _answer(request, models.CalibrationRequest, Handlers.calibrate)


@router.get("/models", summary="The models in the store", tags=["Models"])
def list_models(request: Request) -> models.ModelList:
    return models.ModelList(models=catalogue.summaries(request.state.store))


@router.get("/models/{name}", summary="A model's columns, settings and report", tags=["Models"])
def describe_model(
    request: Request, name: Annotated[str, Path(description="`name` or `name@version`.")]
) -> models.ModelInfo:
    return catalogue.describe(request.state.store, name)


@router.get("/healthz", summary="Whether the process answers", tags=["Operations"])
async def healthz() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", summary="Whether it can solve", tags=["Operations"])
async def readyz(request: Request) -> dict[str, str]:
    if not request.state.handlers.scheduler.alive:
        raise worker_stopped()
    return {"status": "ready"}


@router.get("/metrics", summary="Prometheus metrics", tags=["Operations"], response_class=Response)
async def metrics(request: Request) -> Response:
    return Response(
        generate_latest(request.state.handlers.metrics.registry), media_type=CONTENT_TYPE_LATEST
    )


async def _answer(
    request: Request, model: type[Model], handle: Callable[[Handlers, Model], Awaitable[Answer]]
) -> Response:
    handlers: Handlers = request.state.handlers
    seconds = handlers.settings.deadline_seconds
    watcher = _Watcher(request)
    try:
        async with asyncio.timeout(seconds) as deadline:
            question = await bodies.read(request, model, handlers.settings)
            watcher.start(deadline)
            answer = await handle(handlers, question)
    except TimeoutError:
        if watcher.caller_left:
            raise ClientDisconnect from None
        raise DeadlineError(
            f"No answer within {seconds:g} s (CMSM_DEADLINE_SECONDS). Ask for less at once."
        ) from None
    finally:
        watcher.stop()
    size = answer.lower.size if isinstance(answer, Bounds) else 0
    return Response(await aside(size, answer.to_json), media_type="application/json")


class _Watcher:
    """Brings a request's deadline forward to the moment that its caller leaves."""

    def __init__(self, request: Request) -> None:
        self.request, self.caller_left = request, False
        self._pending: asyncio.TimerHandle | asyncio.Task[None] | None = None

    def start(self, deadline: asyncio.Timeout) -> None:
        def listen() -> None:
            self._pending = asyncio.create_task(self._listen(deadline))

        self._pending = asyncio.get_running_loop().call_later(WATCH_AFTER, listen)

    def stop(self) -> None:
        if self._pending:
            self._pending.cancel()

    async def _listen(self, deadline: asyncio.Timeout) -> None:
        await self.request.receive()  # the body has been read, so only a disconnect can come
        if not deadline.expired():
            self.caller_left = True
            deadline.reschedule(0)
