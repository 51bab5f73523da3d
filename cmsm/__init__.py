"""Dose-response curves that stay honest about hidden confounding.

Names load on first use, so `cmsm.Client` and its results work where torch is not installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cmsm.errors import (
    AuthenticationError,
    CmsmError,
    InputError,
    MissingExtraError,
    ModelNotFoundError,
    ServiceError,
    StoreError,
    UnavailableError,
    requires,
)

if TYPE_CHECKING:
    from cmsm import simulate
    from cmsm.bounds import mixture_bounds
    from cmsm.client import AsyncClient, Client
    from cmsm.data.source import Source
    from cmsm.ensemble import Ensemble
    from cmsm.results import Bounds, Calibration, Effect
    from cmsm.training.fit import fit
    from cmsm.training.tune import tune

__version__ = "0.1.0"

__all__ = [
    "AsyncClient",
    "AuthenticationError",
    "Bounds",
    "Calibration",
    "Client",
    "CmsmError",
    "Effect",
    "Ensemble",
    "InputError",
    "MissingExtraError",
    "ModelNotFoundError",
    "ServiceError",
    "Source",
    "StoreError",
    "UnavailableError",
    "fit",
    "mixture_bounds",
    "simulate",
    "tune",
]

_HOMES = {
    "AsyncClient": "cmsm.client",
    "Bounds": "cmsm.results",
    "Calibration": "cmsm.results",
    "Client": "cmsm.client",
    "Effect": "cmsm.results",
    "Ensemble": "cmsm.ensemble",
    "Source": "cmsm.data.source",
    "fit": "cmsm.training.fit",
    "mixture_bounds": "cmsm.bounds",
    "tune": "cmsm.training.tune",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'cmsm' has no attribute {name!r}")
    with requires(f"cmsm.{name}"):
        if name in _HOMES:
            return getattr(import_module(_HOMES[name]), name)
        return import_module(f"cmsm.{name}")


def __dir__() -> list[str]:
    return __all__
