"""Everything that the reference manual lists."""

import inspect

import cmsm
from model_store import ModelStore

_TOP = [getattr(cmsm, name) for name in cmsm.__all__ if name != "simulate"]
_TOP += [cmsm.simulate.Clouds, cmsm.simulate.DoseResponse, ModelStore]

CLASSES = [kind for kind in _TOP if inspect.isclass(kind) and not issubclass(kind, Exception)]
FUNCTIONS = {function.__name__: function for function in _TOP if inspect.isfunction(function)} | {
    method.__qualname__: method
    for kind in CLASSES
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if method.__module__.startswith(("cmsm", "model_store")) and not name.startswith("_")
}
