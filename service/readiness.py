"""Whether a replica should be sent requests."""

import asyncio
import logging

from cmsm.core.errors import CmsmError, UnavailableError
from service.registry import Registry
from service.settings import Settings

log = logging.getLogger("cmsm.models")

RETRY_SECONDS = 1.0


class Readiness:
    """With a model in memory it outlasts its store, or an outage there would stop every replica."""

    def __init__(self, settings: Settings, registry: Registry) -> None:
        self._registry, self._lacking = registry, list(settings.preload)
        self._loading = asyncio.create_task(self._load())

    def close(self) -> None:
        self._loading.cancel()

    async def check(self) -> None:
        """The probe needs no key, so its errors name neither a model nor the store."""
        if self._lacking:
            raise UnavailableError("A model of CMSM_PRELOAD is not loaded yet. The log says why.")
        if not await self._registry.can_answer():
            raise UnavailableError("The store cannot be reached, and no model is loaded.")

    async def _load(self) -> None:
        said = set()
        while self._lacking:
            try:
                await self._registry.get(self._lacking[0])
                del self._lacking[0]
            except CmsmError as error:
                if str(error) not in said:
                    said.add(str(error))
                    log.warning("Not ready: %s cannot be loaded. %s", self._lacking[0], error)
                await asyncio.sleep(RETRY_SECONDS)
