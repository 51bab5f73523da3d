"""Choosing where a model runs."""

import logging
from functools import cache

import torch

from cmsm.core.errors import InputError

log = logging.getLogger("cmsm.devices")


def choose_device(name: str) -> torch.device:
    """CUDA for "auto" where it works, else the CPU; any other name as torch reads it."""
    if name == "auto":
        return _automatic()
    if fault := _fault(name):
        raise InputError(
            f'Device "{name}" is not available ({fault}). Use "auto", "cpu" or a GPU that is here.'
        )
    return torch.device(name)


@cache
def _automatic() -> torch.device:
    if torch.cuda.is_available() or torch.cuda.device_count():
        if not (fault := _fault("cuda")):
            return torch.device("cuda")
        log.warning("There is a GPU, but it does not work (%s). Using the CPU.", fault)
    return torch.device("cpu")


def _fault(name: str) -> str | None:
    """Memory can be had even on a GPU that this torch has no kernels for, so something is run."""
    try:
        ones = torch.ones(2, 2, dtype=torch.float64, device=torch.device(name))
        product = (ones @ ones).sum()
        if not product.is_meta:
            product.item()
    except (RuntimeError, AssertionError, TypeError, ValueError, ImportError) as error:
        return str(error).partition("\n")[0][:200] or type(error).__name__
    return None
