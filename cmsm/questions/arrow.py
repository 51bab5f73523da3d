"""Requests and answers as Arrow IPC streams: a table, with all else as JSON in its metadata."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from cmsm.core.members import FIGURES
from cmsm.questions.answer import Answer, json_fields

KEY = b"cmsm"  # of the schema's metadata
PREFIX = "cmsm:"  # of a request's columns that are not of x
BESIDE_X = ("weights", "cells")
NUMBERS = (*FIGURES, "overlap", "rho", "values")


def pack_request(body: Mapping[str, Any]) -> bytes | None:
    """None where a column mixes numbers and words, as only JSON's can."""
    beside = {PREFIX + name: body[name] for name in BESIDE_X if body.get(name) is not None}
    rest = {name: value for name, value in body.items() if name not in ("x", *BESIDE_X)}
    try:
        columns = {n: pa.array(v, from_pandas=True) for n, v in (body["x"] | beside).items()}
    except (pa.ArrowException, OverflowError):
        return None
    return bytes(_stream(columns, rest))


def pack_answer(answer: Answer) -> memoryview:
    """One row for each row that was asked about, or else one in all."""
    fields = json_fields(answer)
    axes: Mapping[str, int | None] = {
        name: None for name in NUMBERS if np.ndim(fields.get(name, 0))
    }
    if fields.get("per_row", np.ndim(fields.get("estimate", 0)) == 2):
        axes = answer._row_axes()
    columns = {
        name: _nested(
            fields.pop(name)[None] if axis is None else np.moveaxis(fields.pop(name), axis, 0)
        )
        for name, axis in axes.items()
    }
    if not columns:  # a calibration has only single numbers, which stay in the metadata too
        columns = {name: pa.array([fields[name]], pa.float64()) for name in ("lambda", "rho")}
    return memoryview(_stream(columns, fields | {"row_axes": axes})).cast("B")


def unpack_answer(content: bytes) -> dict[str, Any]:
    """The JSON answer's fields."""
    table = pa.ipc.open_stream(content).read_all()
    fields: dict[str, Any] = orjson.loads(table.schema.metadata[KEY])
    for name, axis in fields.pop("row_axes").items():
        values, shape = table[name].combine_chunks(), [len(table)]
        while pa.types.is_fixed_size_list(values.type):
            shape.append(values.type.list_size)
            values = values.flatten()
        array = values.to_numpy().reshape(shape)
        fields[name] = (array[0] if axis is None else np.moveaxis(array, 0, axis)).copy()
    return fields


def _nested(array: NDArray[np.float64]) -> Any:
    values = pa.array(array.ravel())
    for size in reversed(array.shape[1:]):
        values = pa.FixedSizeListArray.from_arrays(values, size)
    return values


def _stream(columns: Mapping[str, Any], rest: Mapping[str, Any]) -> Any:
    text = orjson.dumps(rest, _plain, orjson.OPT_SERIALIZE_NUMPY)
    table, sink = pa.table(columns, metadata={KEY: text}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else json_fields(value)
