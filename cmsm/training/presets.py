"""Where hyper-parameters come from: the defaults, a preset from the paper, or a settings file."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cmsm.core.card import Hyperparameters
from cmsm.core.errors import InputError, listing
from cmsm.core.validation import parse

Config = Mapping[str, Any] | str | os.PathLike[str]

# The three columns of the paper's table of final hyper-parameters. Its transformer batch is 32
# days; here that is 32 groups of the 64 rows that training samples from each.
_TABLE: dict[str, tuple[Any, Any, Any]] = {
    "architecture": ("mlp", "mlp", "transformer"),
    "width": (96, 256, 256),
    "head_width": (192, 512, 512),
    "depth": (4, 3, 3),
    "components": (24, 24, 24),
    "heads": (4, 4, 4),
    "negative_slope": (0.05, 0.04, 0.01),
    "dropout": (0.04, 0.2, 0.5),
    "batch_size": (32, 2048, 32 * 64),
    "learning_rate": (1.5e-3, 1e-4, 2e-4),
}
PRESETS = {
    name: {setting: values[column] for setting, values in _TABLE.items()}
    for column, name in enumerate(("synthetic", "acce-nn", "acce-transformer"))
}


def resolve(architecture: str | None, preset: str | None, config: Config | None) -> Hyperparameters:
    """`architecture` overrides `config`, which overrides `preset`."""
    if preset not in (None, *PRESETS):
        raise InputError(f'There is no preset "{preset}". Choose from {listing(PRESETS)}.')
    fields = {**(PRESETS[preset] if preset else {}), **_read(config)}
    if architecture is not None:
        fields["architecture"] = architecture
    return parse(Hyperparameters, **fields)


def _read(config: Config | None) -> Mapping[str, Any]:
    if config is None or isinstance(config, Mapping):
        return config or {}
    try:
        fields = json.loads(Path(config).read_bytes())
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read the settings in {config}: {error}") from None
    if not isinstance(fields, dict):
        raise InputError(f'{config} must hold one JSON object, such as {{"width": 64}}.')
    return fields
