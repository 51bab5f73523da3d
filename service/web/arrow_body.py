"""A request's Arrow stream, checked before anything is built from it."""

import struct
from typing import Any

import pyarrow as pa
from pyarrow import types

from cmsm.core.errors import CmsmError, InputError
from cmsm.questions.arrow import BESIDE_X, KEY, PREFIX
from service import limits
from service.errors import MalformedError
from service.settings import Settings
from service.web import json_body

MOST_COLUMNS = 10_000
# Other types can describe far more values than their bytes hold.
_PLAIN = (types.is_primitive, types.is_string, types.is_large_string, types.is_null)


def document(body: bytearray, settings: Settings) -> dict[str, Any]:
    try:
        table = _table(pa.py_buffer(body), settings)
        text = (table.schema.metadata or {}).get(KEY)
        columns = dict(zip(table.column_names, table.columns, strict=True))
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
            fields[name] = columns.pop(PREFIX + name).to_numpy().tolist()
    if columns and "x" in fields:
        raise InputError("x: Give it as the table, and not in the metadata too.")
    return fields | ({"x": columns} if columns else {})


def _table(buffer: Any, settings: Settings) -> Any:
    if any(map(_compressed, pa.ipc.MessageReader.open_stream(buffer))):
        raise InputError("The Arrow stream is compressed, which hides its size. Send it plain.")
    reader = pa.ipc.open_stream(buffer)
    if len(reader.schema) > MOST_COLUMNS:
        raise InputError(f"x: There are over {MOST_COLUMNS:,} columns. Send only the model's.")
    for field in reader.schema:
        kind = field.type.value_type if types.is_dictionary(field.type) else field.type
        if not any(plain(kind) for plain in _PLAIN):
            raise InputError(f'x: "{field.name}" is a {kind}. Cast it to a number or a string.')
    table = pa.Table.from_batches(list(reader), reader.schema)
    limits.check_count(settings, "x", table.num_rows)
    table.validate(full=True)
    return table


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
