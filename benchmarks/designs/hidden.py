"""Hidden confounding of a known strength, under which the true slope and shift are known."""

import numpy as np
import pandas as pd

TILT = 0.35
LAMBDA = 1 / (1 - TILT)  # p(t | x) / p(t | x, u) is 1 / (1 ± TILT tanh(3 e)), so within this
SLOPE, SHIFT = 0.3, 0.5


def sample(rng, rows=2000):
    """The dose's own part e is normal. A hidden u = ±1 goes with its sign, and adds to y."""
    x, e = rng.normal(size=(2, rows))
    u = np.where(rng.random(rows) < (1 + TILT * np.tanh(3 * e)) / 2, 1, -1)
    t = 0.5 * x + e
    return pd.DataFrame({"x": x, "t": t, "y": SLOPE * t + x + u + 0.5 * rng.normal(size=rows)})
