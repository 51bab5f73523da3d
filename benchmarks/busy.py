"""Training and each question beside a process that keeps one core busy, against an idle machine."""

import subprocess
import sys

import torch  # noqa: F401  # first, as in a notebook

import cmsm
from benchmarks.measure import race, report


def main():
    data = cmsm.simulate.DoseResponse().sample(2000)
    model = cmsm.fit(data, "t", "y", ["x"], progress=False)
    tasks = {
        "Training": lambda: cmsm.fit(data, "t", "y", ["x"], progress=False),
        "An APO": model.apo_bounds,
        "One row's CAPO, 100 times": lambda: [model.capo_bounds(data[:1]) for _ in range(100)],
        "30 rows' CAPO, 10 times": lambda: [model.capo_bounds(data[:30]) for _ in range(10)],
        "An effect": lambda: model.effect_bounds(0.4, 0.9),
        "A slope": model.slope_bounds,
        "A local slope": lambda: model.slope_bounds(local=True),
        "A shift": lambda: model.shift_bounds(0.1),
        "A comparison": lambda: model.compare_curve(t=[0.3, 0.6], y=[1, 1.2]),
        "A calibration": lambda: model.calibrate_lambda(rho=0.1),
        "Yardsticks": lambda: model.calibrate_covariates(data),
    }
    idle = race(*tasks.values(), rounds=2)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            busy = race(*tasks.values(), rounds=2)
        finally:
            other.kill()
    for work, before, after in zip(tasks, idle, busy, strict=True):
        report(
            f"{work}, with a core busy",
            f"{after / before:.2f}x: {after:.2f} s against {before:.2f} s",
        )
