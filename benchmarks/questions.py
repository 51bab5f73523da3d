"""What the other questions cost beside an APO, and all of them beside the second release."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cmsm
from benchmarks.designs import DESIGNS, hidden
from benchmarks.measure import race, report
from model_store import ModelStore
from tests.support import released

SCRIPT = """
import json, sys
import pandas as pd
from benchmarks.measure import race
from model_store import ModelStore

model, x = ModelStore(sys.argv[1]).load("m"), pd.read_parquet(f"{sys.argv[1]}/x.parquet")
options = json.loads(sys.argv[2])
print(json.dumps(race(
    lambda: model.apo_bounds(x=x),
    lambda: model.apo_bounds([-1, 1], x=x),
    lambda: model.slope_bounds(x=x, **options),
    rounds=2,
)))
"""
FITS = """
import json, sys, time
import pandas as pd

def fit_and_sweep(data):
    start, model = time.process_time(), cmsm.fit(data, "t", "y", progress=False)
    fitted = time.process_time()
    model.apo_bounds()
    return fitted - start, time.process_time() - fitted

data = pd.read_parquet(sys.argv[1])
cmsm.fit(data[:600], "t", "y", config={"steps": 2}, progress=False).apo_bounds()  # load all code
print(json.dumps(fit_and_sweep(data)))
"""


def main():
    beside_an_apo()
    beside_the_second_release()
    training()
    yardsticks()


def beside_an_apo():
    data = cmsm.simulate.DoseResponse().sample(20_000)
    model, doses = cmsm.fit(data[:2000], "t", "y", progress=False), np.linspace(0.1, 0.9, 10)
    questions = {
        "An APO by four regimes": lambda: model.apo_bounds(doses, x=data, by="x"),
        "A simultaneous APO": lambda: model.apo_bounds(doses, x=data, simultaneous=True),
        "A slope": lambda: model.slope_bounds(doses, x=data),
        "A slope by four regimes": lambda: model.slope_bounds(doses, x=data, by="x"),
        "A slope for each row": lambda: model.slope_bounds(doses, x=data, per_row=True),
        "A local slope": lambda: model.slope_bounds(local=True, x=data),
    }
    apo, *others = race(lambda: model.apo_bounds(doses, x=data), *questions.values(), rounds=2)
    for name, seconds in zip(questions, others, strict=True):
        report(name, f"{seconds / apo:.2f}x the APO's {apo:.1f} s")


def beside_the_second_release():
    """With 97% of the dose explained, most doses are implausible, and so are widened."""
    data = hidden.explained(np.random.default_rng(0), 0.97, hidden.mild, 10_000).data
    with tempfile.TemporaryDirectory() as folder:
        assert released.extract(folder, released.SECOND), f"{released.SECOND} is not here"
        ModelStore(store := Path(folder, "store")).save("m", cmsm.fit(data[:2000], "t", "y"))
        data.to_parquet(store / "x.parquet")
        sides = (folder, "{}"), (Path(__file__).parents[1], '{"local": true}')
        runs = [
            [json.loads(released.run(root, SCRIPT, store, options)) for root, options in sides]
            for _ in range(3)
        ]
    old, new = np.min(runs, 0)
    report(
        "Against the second release",
        "32 doses {:.2f}x; two doses {:.2f}x; a local slope {:.2f}x its slope".format(*new / old),
    )


def training():
    """In processor time. Counts are fitted twice, to choose their link."""
    with tempfile.TemporaryDirectory() as folder:
        assert released.extract(folder, released.SECOND), f"{released.SECOND} is not here"
        for name in ("null_nonlinear", "counts", "rare_disease"):
            DESIGNS[name](np.random.default_rng(0)).data.to_parquet(path := Path(folder, "data"))
            roots = folder, Path(__file__).parents[1]
            old, new = np.array([json.loads(released.run(root, FITS, path)) for root in roots])
            ratios = "training {:.2f}x; a sweep {:.2f}x".format(*new / old)
            report(f"Against the second release, {name}", ratios)


def yardsticks():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 10))
    common = np.sin(2 * x[:, 0]) + x[:, 1] * x[:, 2] + 0.3 * x[:, 3:7].sum(1)
    t = common + rng.normal(size=len(x))
    data = pd.DataFrame(x).add_prefix("x").assign(t=t, y=t + common + rng.normal(size=len(x)))
    model = cmsm.fit(data, "t", "y", progress=False)
    fit, each = race(
        lambda: cmsm.fit(data, "t", "y", progress=False),
        lambda: model.calibrate_covariates(data),
        rounds=2,
    )
    report("Yardsticks for ten covariates", f"{each / fit:.1f}x the fit's {fit:.0f} s")
