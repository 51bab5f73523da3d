"""Averages over millions of rows, sent by the SDK from a file: the memory on both sides."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import cmsm
from benchmarks.measure import report, time_and_memory
from benchmarks.service import table
from model_store import ModelStore
from tests.support.processes import Service

SIZES, ROW_GROUP = (500_000, 5_000_000), 100_000
SCRIPT = """
import sys
import cmsm

with cmsm.Client(sys.argv[1]) as client:
    print(client.effect_bounds("pm25", 6, 8, x=sys.argv[2]).robustness)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def write(data, rows, path):
    rng, data = np.random.default_rng(0), pa.Table.from_pandas(data)
    with pq.ParquetWriter(path, data.schema) as writer:
        for _ in range(rows // ROW_GROUP):
            writer.write_table(data.take(rng.integers(len(data), size=ROW_GROUP)))


def main():
    data = table()
    ensemble = cmsm.fit(data, "PM2.5", "CMR", progress=False)
    with tempfile.TemporaryDirectory() as folder:
        ModelStore(store := Path(folder, "store")).save("pm25", ensemble)
        with Service(store) as service:
            server = psutil.Process(service.process.pid)
            for rows in SIZES:
                write(data, rows, path := Path(folder, "cells.parquet"))
                command, said = [sys.executable, "-c", SCRIPT, service.url, path], []
                before = server.memory_info().rss / 1e6
                spent, grown = time_and_memory(
                    lambda c=command, s=said: s.extend(subprocess.check_output(c).split()), server
                )
                measured = f"{spent:.0f} s; caller {int(said[1]) / 1e3:.0f} MB"
                measured += f"; server {before + grown:.0f} MB"
                if rows == SIZES[0]:
                    own = ensemble.effect_bounds(6, 8, x=path).robustness
                    measured += f"; robustness off the library's by {abs(float(said[0]) - own):.0e}"
                report(f"An effect over {rows:,} rows", measured)
