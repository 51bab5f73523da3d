"""Training and sweeps against the first release's, each in a fresh process, on confounded data."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.designs.confounded import null_nonlinear
from benchmarks.measure import report
from tests.support import released

SIZES = (1000, 10_000, 100_000, 1_000_000)
SCRIPT = """
import json, sys
import pandas as pd
from benchmarks.measure import race, time_and_memory

data, models = pd.read_parquet(sys.argv[1]), []
cmsm.fit(data[:200], "t", "y", config={"steps": 2}).apo_bounds()  # load all code
fit = lambda: models.append(cmsm.fit(data, "t", "y"))
training, memory = min(time_and_memory(fit) for _ in range(1 + (len(data) < 5000)))
sweeps = race(models[0].apo_bounds, lambda: models[0].apo_bounds([-1, 1], x=data[:100_000]))
print(json.dumps([training, *sweeps, memory]))
"""


def main(sizes=SIZES):
    with tempfile.TemporaryDirectory() as folder:
        assert released.extract(folder), f"This checkout lacks commit {released.FIRST}"
        for rows in sizes:
            null_nonlinear(np.random.default_rng(0), rows).data.to_parquet(f"{folder}/data.parquet")
            old, new = (
                np.array(json.loads(released.run(root, SCRIPT, f"{folder}/data.parquet")))
                for root in (folder, Path(__file__).parents[1])
            )
            training, curve, pair, _ = new / old
            measured = (
                f"training {training:.1f}x ({new[0]:.1f} s, {new[3]:.0f} MB); "
                f"32 doses {curve:.2f}x; two doses {pair:.2f}x"
            )
            report(f"Against the first release, {rows:,} rows", measured)
