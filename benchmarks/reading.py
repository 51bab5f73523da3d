"""Loading a CSV file the size of the paper's satellite table."""

import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

import cmsm
from benchmarks.measure import race, report
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read

COLUMNS = ["tot_aod", "cod", "RH900", "RH850", "RH700", "LTS", "EIS", "w500", "whoi_sst"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clouds.csv")
        pa.csv.write_csv(pa.table(cmsm.simulate.Clouds(30).sample(1360)), path)
        ours, theirs = race(
            lambda: read(path, WantedColumns(COLUMNS)), lambda: pd.read_csv(path, usecols=COLUMNS)
        )
        work = f"Reading nine columns of a {path.stat().st_size / 1e6:.0f} MB CSV file"
        report(work, f"{ours:.1f} s; {ours / theirs:.1f}x the time of `pandas.read_csv`")
