"""Putting the service together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.gzip import GZipMiddleware

from cmsm.core.version import __version__
from cmsm.engine.sweep import warm_up
from cmsm.hardware.devices import choose_device
from model_store import ModelStore
from service.cache import open_cache
from service.handlers import Handlers
from service.metrics import Metrics
from service.registry import Registry
from service.scheduler import Scheduler
from service.settings import Settings, load_settings
from service.web import pages, problems, routes
from service.web.middleware import Observe, RequireKey

GZIP_FROM = 32 * 1024  # bytes; below this, compressing takes longer than sending


def create_app(settings: Settings | None = None) -> FastAPI:
    config = settings or load_settings()
    choose_device(config.device)  # fail now, and not at the first request
    store, metrics = ModelStore(config.store), Metrics()
    cache = open_cache(config, metrics)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        await asyncio.to_thread(warm_up)
        scheduler = Scheduler(config, metrics)
        registry = Registry(store, config, metrics)
        try:
            yield {
                "store": store,
                "handlers": Handlers(config, registry, cache, scheduler, metrics),
            }
        finally:
            await asyncio.to_thread(scheduler.close)
            await cache.close()

    app = FastAPI(
        title="cmsm",
        summary="Dose-response curves that stay honest about hidden confounding",
        version=__version__,
        lifespan=lifespan,
        openapi_url=None,  # `pages` serves the document, and the page that shows it
    )
    app.include_router(routes.router)
    app.include_router(pages.router)
    problems.install(app)
    app.add_middleware(GZipMiddleware, minimum_size=GZIP_FROM, compresslevel=1)
    if config.api_keys:
        app.add_middleware(RequireKey, keys=[key.get_secret_value() for key in config.api_keys])
    app.add_middleware(Observe, metrics=metrics)
    return app
