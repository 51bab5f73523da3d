"""The models in memory: the least recently used leave first, and new versions are noticed."""

import asyncio
import logging
import time

from cachetools import LRUCache

from cmsm.core.errors import StoreError
from cmsm.core.references import split_reference
from cmsm.ensemble import Ensemble
from model_store import ModelStore
from service.flights import Flights
from service.metrics import Metrics
from service.settings import Settings

log = logging.getLogger("cmsm.models")


class Registry:
    def __init__(self, store: ModelStore, settings: Settings, metrics: Metrics) -> None:
        self._store, self._settings, self._metrics = store, settings, metrics
        budget = settings.model_bytes
        # A model larger than the whole budget is still served, alone.
        self._loaded = LRUCache[str, Ensemble](budget, lambda model: min(_bytes(model), budget))
        self._resolved = LRUCache[str, tuple[str, float]](4096)  # model -> name@version, and when
        self._flights = Flights()
        metrics.models.set_function(lambda: len(self._loaded))
        metrics.model_bytes.set_function(lambda: self._loaded.currsize)

    async def get(self, model: str) -> Ensemble:
        """A request keeps the object that it gets, whatever is published or evicted meanwhile."""
        pinned, checked = self._resolved.get(model, ("", -float("inf")))
        if time.monotonic() - checked >= self._settings.refresh_seconds:
            pinned = await self._flights.join(
                ("resolve", model), lambda: self._resolve(model, pinned)
            )
        return self._loaded.get(pinned) or await self._flights.join(
            pinned, lambda: self._load(pinned)
        )

    async def _resolve(self, model: str, last: str) -> str:
        try:
            pinned = "@".join(await asyncio.to_thread(self._store.resolve, model))
        except StoreError:
            if last not in self._loaded:
                raise
            log.warning(
                "Cannot check the store for %s; serving %s", split_reference(model)[0], last
            )
            pinned = last
        self._resolved[model] = pinned, time.monotonic()
        return pinned

    async def _load(self, pinned: str) -> Ensemble:
        ensemble = await asyncio.to_thread(self._store.load, pinned, device=self._settings.device)
        self._loaded[pinned] = ensemble
        self._metrics.loads.inc()
        log.info("Loaded %s on %s", pinned, ensemble.network.device)
        return ensemble


def _bytes(ensemble: Ensemble) -> int:
    models = ensemble.network, ensemble.propensity, ensemble.surface
    tensors = [tensor for model in models for tensor in model.state_dict().values()]
    arrays = [ensemble.reference.x, ensemble.reference.weights, ensemble.held_out]
    return sum(part.nbytes for part in (*tensors, *arrays) if part is not None)
