"""Choosing where a model runs."""

import torch

from cmsm.core.errors import InputError


def choose_device(name: str) -> torch.device:
    """CUDA for "auto" where there is one, else the CPU; any other name as torch reads it."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(name)
        torch.empty(0, dtype=torch.float64, device=device)
    except (RuntimeError, AssertionError, TypeError, ValueError, ImportError):
        raise InputError(
            f'Device "{name}" is not available. Use "auto", "cpu" or a GPU that is here.'
        ) from None
    return device
