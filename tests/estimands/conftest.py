import pytest

from tests.support.samples import linear, quick_fit, regimes


@pytest.fixture(scope="session")
def gaussian():
    """y = 2 t + x + Normal(0, 1)."""
    return quick_fit(linear(20_000), "t", "y", steps=300, members=8, config={"components": 1})


@pytest.fixture(scope="session")
def stormy():
    return quick_fit(regimes(), "t", "y", steps=200, members=20, config={"components": 1})
