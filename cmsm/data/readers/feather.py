"""Feather, which is Arrow's own file, and Arrow's stream."""

from pathlib import Path

import pyarrow as pa
import pyarrow.feather

from cmsm.data.names import WantedColumns
from cmsm.data.readers.memory import from_arrow
from cmsm.data.source import Source
from cmsm.data.table import Table


def read(path: Path, source: Source, wanted: WantedColumns) -> Table:
    with path.open("rb") as file:
        streamed = file.peek(1).startswith(b"\xff")
        table = pa.ipc.open_stream(file).read_all() if streamed else pa.feather.read_table(file)
    return from_arrow(table, wanted, path.name)
