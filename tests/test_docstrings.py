"""The reference manual's examples, with the names that docs/reference/index.md gives them."""

import inspect
import json
from copy import copy

import pytest
from matplotlib import pyplot

import cmsm
from model_store import ModelStore
from tests.support.examples import event_loop, failures
from tests.support.public import CLASSES, FUNCTIONS

DOCUMENTED = {kind.__name__: kind for kind in CLASSES if ">>> " in kind.__doc__} | FUNCTIONS


@pytest.fixture
def names(monkeypatch, tmp_path, demo, service):
    monkeypatch.chdir(tmp_path)
    store, ensemble = ModelStore("models"), copy(demo)
    store.save("demo", ensemble)
    with event_loop() as wait, cmsm.Client(service.url) as client:
        async_client = cmsm.AsyncClient(service.url)
        data = cmsm.simulate.DoseResponse().sample(1000)
        yield {"cmsm": cmsm, "json": json, "ModelStore": ModelStore, **locals()}
        wait(async_client.aclose())
    pyplot.close("all")


@pytest.mark.parametrize("documented", DOCUMENTED.values(), ids=DOCUMENTED)
@pytest.mark.slow
def test_an_example_gives_what_it_shows(names, service, documented):
    assert failures(inspect.getdoc(documented), names, service.url) == ""


def test_a_wrong_example_is_noticed(names, service):
    assert "Got:\n    40" in failures(">>> ensemble.card.members\n41", names, service.url)
