"""What a variable declares of its own values, under CF's names however it spells them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from cmsm.core.notices import Notice

_NUMBERS = {
    "scale_factor": "scal(e|ing)factor",
    "add_offset": "addoffset|offset",
    "missing_value": "(code)?(missing|fill|bad)(data)?values?|(no|missing)data(value)?",
    "valid_range": "validrange",
    "valid_min": "validmin",
    "valid_max": "validmax",
}
_WORDS = {"units": "units?", "long_name": "longname|title"}
_PACKS = re.compile(r"scale|offset|slope|intercept|multiplier", re.IGNORECASE)


def respelled(dataset: xr.Dataset) -> xr.Dataset:
    """CF's own spelling wins, but for codes, which all count."""
    dataset = dataset.copy(deep=False)
    for variable in dataset.variables.values():
        attrs = variable.attrs
        scaled = any(re.search("scal.*factor", str(name), re.IGNORECASE) for name in attrs)
        for name in [name for name in attrs if name != "_FillValue"]:
            simple = re.sub(r"[\s_]", "", str(name)).lower()
            spellings = (_NUMBERS | _WORDS).items()
            ours = next((ours for ours, others in spellings if re.fullmatch(others, simple)), None)
            if simple == "offset" and not scaled:  # alone, it may be anything
                continue
            if ours in _WORDS and isinstance(attrs[name], str):
                attrs.setdefault(ours, attrs.pop(name))
            elif ours in _NUMBERS and len(numbers := _numbers(attrs[name])):
                del attrs[name]
                if ours == "missing_value" and len(known := _numbers(attrs.get(ours, []))):
                    attrs[ours] = np.append(known, numbers)
                elif ours not in variable.encoding or ours == "missing_value":  # not yet applied
                    attrs.setdefault(ours, numbers)
    return dataset


def unapplied(name: str, attrs: Mapping[Any, Any]) -> list[Notice]:
    """For a decoded variable: attributes that seem to scale it, in a way that has no convention."""
    left = [
        f"{key} = {numbers[0]:g}"
        for key, value in attrs.items()
        if _PACKS.search(str(key)) and not str(key).startswith("GRIB_")
        if len(numbers := _numbers(value)) and not np.isin(numbers, (0, 1)).all()
    ]
    message = (
        f'"{name}" declares {" and ".join(left)}, which was not applied. If its values are packed, '
        "unpack them with xarray first."
    )
    return [Notice(code="unapplied_attribute", message=message)] * bool(left)


def _numbers(value: Any) -> Any:
    """GPM, among others, writes them as text."""
    if isinstance(value, str):
        with suppress(ValueError):
            return np.array(value.replace(",", " ").split(), np.float64)
    values = np.ravel(value)
    return values if values.dtype.kind in "fiu" else values[:0]
