"""Dask: one worker against two, and a data set of ten million rows under a memory cap."""

import logging
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from distributed import Client, LocalCluster

import cmsm
from benchmarks.measure import race, report, seconds

TRUTH = cmsm.simulate.DoseResponse()
DOSES = [0.25, 0.75]


def write(path, rows):
    schema = pa.schema({"x": pa.float64()})
    with pa.parquet.ParquetWriter(path, schema) as writer:
        for seed in range(rows // 100_000):
            writer.write_table(pa.table({"x": TRUTH.sample(100_000, seed).x}))
    return path


@contextmanager
def cluster(workers):
    options = {"threads_per_worker": 1, "memory_limit": "2GB", "silence_logs": logging.ERROR}
    with (
        LocalCluster(
            n_workers=workers, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def peak_megabytes():
    """From /proc, since `ru_maxrss` also counts the parent's peak."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3


def main():
    ensemble = cmsm.fit(TRUTH.sample(2000), "t", "y", progress=False)
    with tempfile.TemporaryDirectory() as folder, cluster(1) as one, cluster(2) as two:
        small, large = (
            write(Path(folder, "small.parquet"), 400_000),
            write(Path(folder, "large.parquet"), 10_000_000),
        )
        alone, paired = race(
            *(lambda c=c: ensemble.apo_bounds(DOSES, x=small, scheduler=c) for c in (one, two)),
            rounds=2,
        )
        measured = f"{alone / paired:.2f}x: {paired:.1f} s against {alone:.1f} s"
        report("APO on two Dask workers against one", measured)

        workers = set(two.nthreads())
        elapsed = seconds(lambda: ensemble.apo_bounds(DOSES, x=large, scheduler=two))
        peaks = two.run(peak_megabytes)
        assert set(peaks) == workers, "A worker was replaced"
        measured = f"{elapsed:.0f} s; {max(peaks.values()):.0f} MB on the fuller worker"
        report("APO over 10,000,000 rows", measured)
