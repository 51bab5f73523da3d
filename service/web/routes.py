"""The API's routes."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.requests import ClientDisconnect

from cmsm.client import models
from cmsm.core.errors import InputError
from cmsm.engine.doses import dose_histogram
from cmsm.estimands.estimand import Estimand
from cmsm.estimands.sums import UnfinishedError
from cmsm.questions.request import ARROW, JSON
from cmsm.questions.wanted import Unfinished
from service import catalogue
from service.budget import Share
from service.cache import Reading, readings
from service.errors import DeadlineError
from service.handlers import Handlers
from service.repeats import MOST_BYTES, Repeats
from service.scheduler import worker_stopped
from service.served import ROUTED
from service.web.bodies import Bodies
from service.web.replies import VARY, Holding, reply, wants_arrow

WATCH_AFTER = 0.05  # seconds; a quicker request is not worth watching for a disconnect

router = APIRouter()


def _add_route(estimand: Estimand[Any, Any]) -> None:
    """It reads its own body, so that limits apply before anything is parsed."""

    async def ask(request: Request) -> Response:
        share = Share(request.state.handlers.working)
        try:
            return await _answer(request, estimand, share)
        except BaseException as error:
            share.keep(0)
            if isinstance(error, RuntimeError | InputError):  # as a failed device shows itself
                await request.state.readiness.check_device()
            raise

    question, arrow = estimand.question, {ARROW: {"schema": {"type": "string", "format": "binary"}}}
    named = {"schema": {"$ref": f"#/components/schemas/{question.request.__name__}"}}
    responses: dict[int | str, dict[str, Any]] = {200: {"content": arrow}}
    if "sums" in question.request.model_fields:
        responses[202] = {"model": Unfinished, "description": "More sums are wanted"}
    router.post(
        question.route,
        name=question.method,
        summary=question.summary,
        response_model=question.answer,
        responses=responses,
        openapi_extra={"requestBody": {"required": True, "content": {JSON: named, **arrow}}},
        tags=["Questions"],
    )(ask)


for _estimand in ROUTED:
    _add_route(_estimand)


@router.get("/models", summary="The models in the store", tags=["Models"])
def list_models(request: Request) -> models.ModelList:
    return models.ModelList(models=catalogue.summaries(request.state.store))


@router.get("/models/{name}", summary="A model's columns, settings and report", tags=["Models"])
async def describe_model(
    request: Request, name: Annotated[str, Path(description="`name` or `name@version`.")]
) -> models.ModelInfo:
    info: models.ModelInfo = await request.state.handlers.registry.describe(name)
    return info.model_copy(update={"media_types": [JSON, ARROW], "takes_parts": True})


@router.get("/models/{name}/doses", summary="A histogram of its doses", tags=["Models"])
async def describe_doses(
    request: Request, name: Annotated[str, Path(description="`name` or `name@version`.")]
) -> models.DoseHistogram:
    edges, shares = dose_histogram(await request.state.handlers.registry.get(name))
    return models.DoseHistogram(edges=edges.tolist(), shares=shares.tolist())


@router.get(
    "/healthz", summary="Whether the process answers, and its device works", tags=["Operations"]
)
async def healthz(request: Request) -> dict[str, str]:
    await request.state.readiness.check_device()
    return {"status": "ok"}


@router.get("/readyz", summary="Whether it can answer questions", tags=["Operations"])
async def readyz(request: Request) -> dict[str, str]:
    if not request.state.handlers.scheduler.alive:
        raise worker_stopped()
    await request.state.readiness.check()
    return {"status": "ready"}


@router.get("/metrics", summary="Prometheus metrics", tags=["Operations"], response_class=Response)
async def metrics(request: Request) -> Response:
    return Response(
        generate_latest(request.state.handlers.metrics.registry), media_type=CONTENT_TYPE_LATEST
    )


async def _answer(request: Request, estimand: Estimand[Any, Any], share: Share) -> Response:
    handlers: Handlers = request.state.handlers
    bodies: Bodies = request.state.bodies
    repeats: Repeats = request.state.repeats
    question, seconds = estimand.question, handlers.settings.deadline_seconds
    watcher = _Watcher(request)
    try:
        async with asyncio.timeout(seconds) as deadline, bodies.received(request) as body:
            # An answer about two models would need both to be checked.
            simple = len(body) <= MOST_BYTES and not question.other and not wants_arrow(request)
            key = simple and (question.method, request.headers.get("content-type"), bytes(body))
            if key and (text := await repeats.recall(key)):
                return Response(text, 200, VARY, JSON)
            watcher.start(deadline)
            asked, seen = await bodies.parsed(request, body, question.request), list[Reading]()
            token = readings.set(seen)
            try:
                answer = await handlers.answer(estimand, asked, share)
            finally:
                readings.reset(token)
            if key:
                repeats.keep(key, asked.model, answer, seen)
    except UnfinishedError as unfinished:
        share.keep(0)
        return Response(Unfinished(wanted=unfinished.wanted).model_dump_json(), 202, None, JSON)
    except TimeoutError:
        if watcher.caller_left:
            raise ClientDisconnect from None
        raise DeadlineError(
            f"No answer within {seconds:g} s (CMSM_DEADLINE_SECONDS). Ask for less at once."
        ) from None
    finally:
        watcher.stop()
    response = await reply(request, answer)
    return Holding(response, share, seconds) if share.size else response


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
