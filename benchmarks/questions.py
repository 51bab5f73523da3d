"""What a slope, a shift and regimes cost beside an APO of the same rows and doses."""

from unittest.mock import patch

import numpy as np

import cmsm
from benchmarks.measure import race, report


def main():
    data = cmsm.simulate.DoseResponse().sample(20_000)
    model, doses = cmsm.fit(data[:2000], "t", "y", progress=False), np.linspace(0.1, 0.9, 10)
    questions = {
        "A slope": lambda: model.slope_bounds(doses, x=data),
        "An APO by four regimes": lambda: model.apo_bounds(doses, x=data, by="x"),
        "A slope by four regimes": lambda: model.slope_bounds(doses, x=data, by="x"),
        "A simultaneous APO": lambda: model.apo_bounds(doses, x=data, simultaneous=True),
    }
    with patch.multiple(
        "cmsm.estimands.changes",
        least_lambda=lambda _: 1.0,
        least_lambdas=lambda _: np.ones((2, 4)),
    ):
        apo, *others = race(lambda: model.apo_bounds(doses, x=data), *questions.values())
        pair, shift = race(
            lambda: model.apo_bounds(doses[:2], x=data),
            lambda: model.shift_bounds(factor=0.7, x=data),
        )
    for name, seconds in zip(questions, others, strict=True):
        report(
            f"{name}, without a robustness search", f"{seconds / apo:.2f}x the APO's {apo:.1f} s"
        )
    report("A shift, likewise", f"{shift / pair:.2f}x the {pair:.1f} s of an APO at two doses")
    searched, mapped = race(
        questions["A slope"], lambda: model.slope_bounds(doses, x=data, per_row=True), rounds=1
    )
    report(
        "A slope with its search; for each row",
        f"{searched / apo:.1f}x; {mapped / apo:.1f}x the APO",
    )
