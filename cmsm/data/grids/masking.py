"""From stored numbers to values, by the rules of the netCDF4 library: masks, signs and packing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals
from numpy.typing import NDArray
from xarray.core import indexing

PACKING = ("scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value")
LIMITS = ("valid_range", "valid_min", "valid_max")


class _Unpacked(xr.backends.BackendArray):
    """A variable's values, which are read and unpacked only when some are asked for."""

    def __init__(self, stored: xr.Variable, default_fills: bool) -> None:
        self.stored, self.default_fills, self.shape = stored, default_fills, stored.shape
        self.dtype = self._unpack(np.zeros(0, stored.dtype)).dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, lambda at: self._unpack(self._read(at))
        )

    def _read(self, at: Any) -> NDArray[Any]:
        return self.stored[at].compute(scheduler="synchronous").values

    @np.errstate(all="ignore")
    def _unpack(self, raw: NDArray[Any]) -> NDArray[Any]:
        attrs, kind = self.stored.attrs, raw.dtype
        codes = [*_numbers(attrs, "_FillValue"), *_numbers(attrs, "missing_value")]
        unsigned = kind.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        if "_FillValue" not in attrs and self.default_fills and not unsigned and kind.itemsize > 1:
            codes.append(default_fillvals[kind.str[1:]])
        if unsigned:
            raw = raw.view(kind.str.replace("i", "u"))

        def as_stored(number: Any) -> Any:
            if kind.kind == "f":
                return kind.type(number)
            return int(number) + 256**kind.itemsize if unsigned and number < 0 else number

        scale, offset = (_numbers(attrs, name) for name in PACKING[:2])
        precision = np.result_type(np.float32, raw.dtype, *scale, *offset)
        values = raw.astype(precision)
        if scale or offset:
            values = np.asarray(values * (scale or [1])[0] + (offset or [0])[0], precision)
        invalid = np.zeros(raw.shape, bool)
        for code in codes:
            invalid |= raw == as_stored(code)
        for limit, beyond in zip(_limits(attrs), (np.less, np.greater), strict=True):
            if limit is not None:  # one that is not of the packed type is in the unpacked units
                unpacked = (scale or offset) and kind.kind != "f" and limit.dtype.kind == "f"
                invalid |= beyond(values, limit) if unpacked else beyond(raw, as_stored(limit))
        values[invalid] = np.nan
        return values


def unpacked(stored: xr.Variable, *, default_fills: bool) -> xr.Variable:
    """`default_fills` masks what NetCDF puts in unwritten cells, where no fill is declared."""
    attrs = {name: value for name, value in stored.attrs.items() if name not in PACKING + LIMITS}
    data = indexing.LazilyIndexedArray(_Unpacked(stored.to_base_variable(), default_fills))
    return xr.Variable(stored.dims, data, attrs, {"path": stored.encoding.get("path")})


@np.errstate(all="ignore")
def remasked(variable: xr.Variable) -> xr.Variable:
    """For loaded values that xarray has decoded: the two marks of missing data that it leaves."""
    if variable.dtype.kind not in "fiu":
        return variable
    values, encoding = variable.values, variable.encoding
    invalid = np.asarray(np.abs(values) >= float(default_fillvals["f4"]) * 0.999)
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    stored = np.dtype(encoding.get("dtype", values.dtype))
    packed = np.rint((values - offset) / scale) if stored.kind in "iu" else values
    unsigned = str(encoding.get("_Unsigned")).lower() == "true"
    if (
        "source" in encoding
        and "_FillValue" not in encoding
        and stored.kind in "iu"
        and stored.itemsize > 1
        and not unsigned
    ):
        invalid = invalid | (packed == default_fillvals[stored.str[1:]])
    for limit, beyond in zip(_limits(variable.attrs), (np.less, np.greater), strict=True):
        if limit is None:
            continue
        if limit.dtype.kind == "f":
            invalid = invalid | beyond(values, limit.astype(np.result_type(values, np.float32)))
        elif "dtype" in encoding or stored.kind in "iu" or limit.itemsize == 8:
            # Otherwise it is in packed units, and where() or astype() has dropped the packing.
            whole = int(limit) % 256**limit.itemsize if unsigned else int(limit)
            invalid = invalid | beyond(packed, whole)
    return variable.copy(data=np.where(invalid, np.nan, values)) if invalid.any() else variable


def _numbers(attrs: Mapping[Any, Any], name: str) -> list[Any]:
    """An attribute's, as NumPy's scalars. Text gives none."""
    values = np.ravel(attrs.get(name, []))
    return list(values) if values.dtype.kind in "fiu" else []


def _limits(attrs: Mapping[Any, Any]) -> list[Any]:
    if len(both := _numbers(attrs, "valid_range")) == 2:
        return both
    return [next(iter(_numbers(attrs, name)), None) for name in LIMITS[1:]]
