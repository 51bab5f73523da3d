import numpy as np
import pandas as pd
import pytest

from tests.support.samples import linear, quick_fit, regimes


@pytest.fixture(scope="session")
def gaussian():
    """y = 2 t + x + Normal(0, 1)."""
    return quick_fit(linear(20_000), "t", "y", steps=300, members=8, config={"components": 1})


@pytest.fixture(scope="session")
def stormy():
    return quick_fit(regimes(), "t", "y", steps=200, members=20, config={"components": 1})


@pytest.fixture(scope="session")
def power_law():
    """The mean is 10 t^0.4 exp(x/5), so the susceptibility is 0.4."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    t = np.exp(0.3 * x + 0.5 * rng.normal(size=4000))
    y = 10 * t**0.4 * np.exp(x / 5) + rng.normal(size=4000)
    return quick_fit(pd.DataFrame({"x": x, "t": t, "y": y}), "t", "y", steps=300)
