import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.processes import Service


@pytest.fixture(scope="module")
def start_faulty(tmp_path_factory):
    """Starts a service with the faults of `tests.support.faulty`. `service.gate` releases them."""

    def start(store, **settings):
        gate = tmp_path_factory.mktemp("gate") / "open"
        service = Service(store, (sys.executable, "-m", "tests.support.faulty", gate), **settings)
        service.gate = gate
        return service

    return start


@pytest.fixture
def pool():
    with ThreadPoolExecutor(32) as threads:
        yield threads
