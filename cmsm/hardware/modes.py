"""The state of torch in which cmsm works, whatever the program around it has set."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

from cmsm.hardware.devices import DeviceMemoryError
from cmsm.hardware.spinning import sharing_cores
from cmsm.hardware.threads import forked, torch_threads

# Since torch 2.9 each has a precision of its own, beside the older setting for all.
_BACKENDS: list[Any] = [torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul", None)]
_BACKENDS = [backend for backend in _BACKENDS if hasattr(backend, "fp32_precision")]


@contextmanager
def own_modes() -> Iterator[None]:
    """No inference mode, autocast or reduced precision; and threads that are safe to wait for."""
    with ExitStack() as stack:
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        if forked():
            stack.enter_context(torch_threads(1))
        elif torch.get_num_threads() > 1:
            stack.enter_context(sharing_cores())
        stack.enter_context(_precision)
        try:
            yield
        except torch.OutOfMemoryError as error:
            raise DeviceMemoryError(
                'The device ran out of memory. Use device="cpu" (--device cpu), or train with '
                "fewer members or a smaller batch_size."
            ) from error


class _FullPrecision:
    """TF32 keeps ten bits, too few for a date. The setting is the whole process's, so the first
    thread to come changes it, and the last to leave puts it back."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            each = [backend.fp32_precision for backend in _BACKENDS]
            if (whole := _overall()) == "highest" and set(each) <= {"none", "ieee"}:
                return
            for backend, own in zip(_BACKENDS, each, strict=True):
                self._undo.callback(setattr, backend, "fp32_precision", own)
            self._undo.callback(torch.set_float32_matmul_precision, whole)
            torch.set_float32_matmul_precision("highest")

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


def _overall() -> str:
    try:
        return torch.get_float32_matmul_precision()
    except RuntimeError:  # only a backend's own was set
        return "highest"


_precision = _FullPrecision()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _FullPrecision.__init__(_precision))
