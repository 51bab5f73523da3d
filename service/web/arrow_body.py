"""A request's Arrow stream, checked before anything is built from it."""

import struct
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from cmsm.core.errors import CmsmError, InputError
from cmsm.data.readers.arrow import is_categorical, values_of
from cmsm.questions.arrow import BESIDE_X, KEY, PREFIX
from service import limits
from service.errors import MalformedError
from service.settings import Settings
from service.web import json_body

MOST_COLUMNS = 10_000
# Other types can describe far more values than their bytes hold.
_PLAIN = (
    types.is_primitive,
    types.is_string,
    types.is_large_string,
    types.is_null,
    types.is_decimal,
    types.is_string_view,
)
MOST_VIEWED = 2**26  # bytes of text that views may spell out, beyond the body's own


def document(body: bytearray, settings: Settings) -> dict[str, Any]:
    try:
        table = _table(pa.py_buffer(body), settings)
        text = (table.schema.metadata or {}).get(KEY)
        columns = dict(zip(table.column_names, _checked(table, len(body)), strict=True))
    except CmsmError:
        raise
    except (pa.ArrowException, OSError, ValueError, struct.error):
        raise MalformedError("The body is not a whole Arrow IPC stream.") from None
    if text is None:
        raise MalformedError("""The schema's metadata needs "cmsm": the other fields, as JSON.""")
    if len(columns) < table.num_columns:
        raise InputError("x: Two columns have the same name.")
    fields = json_body.document(text, settings)
    for name in BESIDE_X:
        if PREFIX + name in columns:
            fields[name] = _numbers(name, columns.pop(PREFIX + name))
    if columns and "x" in fields:
        raise InputError("x: Give it as the table, and not in the metadata too.")
    return fields | ({"x": columns} if columns else {})


def _table(buffer: Any, settings: Settings) -> Any:
    if any(map(_compressed, pa.ipc.MessageReader.open_stream(buffer))):
        raise InputError("The Arrow stream is compressed, which hides its size. Send it plain.")
    reader = pa.ipc.open_stream(buffer)
    if len(reader.schema) > MOST_COLUMNS:
        raise InputError(f"x: There are over {MOST_COLUMNS:,} columns. Send only the model's.")
    table = pa.Table.from_batches(list(reader), reader.schema)
    limits.check_count(settings, "x", table.num_rows)
    return table


def _checked(table: Any, size: int) -> Iterator[Any]:
    """Each column; or for one of another type, the error to raise if it turns out to be needed."""
    room = size + MOST_VIEWED
    for name, column in zip(table.column_names, table.columns, strict=True):
        levelled = types.is_dictionary(column.type)
        kind = column.type.value_type if levelled else column.type
        if not any(plain(kind) for plain in _PLAIN):
            yield InputError(f'x: "{name}" is a {kind}. Cast it to a number or a string.')
            continue
        column.validate()
        for chunk in column.chunks if types.is_string_view(kind) else ():
            # Views may overlap. Each is 16 bytes, and starts with its length.
            views = (chunk.dictionary if levelled else chunk).buffers()[1] or b""
            room -= int(np.frombuffer(views, "<u4", len(views) // 4)[::4].sum(dtype=np.int64))
            if room < 0:
                raise InputError(f'x: "{name}" repeats long texts. Send it as a dictionary.')
        column.validate(full=True)
        yield column


def _numbers(name: str, column: Any) -> list[Any]:
    """As JSON would give them, for the request to check. It refuses None."""
    if isinstance(column, InputError):
        raise column
    values = values_of(column).tolist()
    if types.is_temporal(column.type) or types.is_decimal(column.type) or is_categorical(column):
        values = [float(v) if isinstance(v, Decimal) else v for v in values]
        if types.is_temporal(column.type) or not all(
            isinstance(v, int | float | None) for v in values
        ):
            raise InputError(f"{name}: They must be numbers, and not of type {column.type}.")
    return list(values)


def _compressed(message: Any) -> bool:
    """pyarrow inflates without asking, so this is read from the flatbuffer of Message.fbs."""
    header = message.metadata.to_pybytes()

    def read(kind: str, at: int) -> int:
        return int(struct.unpack_from(kind, header, at)[0])

    def child(table: int, field: int) -> int:
        fields, slot = table - read("<i", table), 4 + 2 * field
        offset = read("<H", fields + slot) if slot < read("<H", fields) else 0
        return offset and table + offset + read("<I", table + offset)

    if message.type not in ("record batch", "dictionary"):
        return False
    batch = child(read("<I", 0), 2)
    batch = child(batch, 1) if message.type == "dictionary" else batch
    return bool(child(batch, 3)) or b"experimental_compression" in header
