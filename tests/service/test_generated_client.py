"""A client that openapi-python-client makes from the service's own document."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from cmsm.questions.request import ARROW
from service.served import ROUTED

QUESTIONS = {estimand.question.command: estimand.question for estimand in ROUTED}


@pytest.fixture(scope="module")
def document(service):
    return service.http.get("/openapi.json").json()


@pytest.fixture(scope="module")
def generated(tmp_path_factory, document):
    folder = tmp_path_factory.mktemp("generated")
    (folder / "openapi.json").write_text(json.dumps(document))
    (folder / "config.json").write_text(json.dumps({"post_hooks": []}))
    command = "generate --path openapi.json --config config.json --meta none"
    program = Path(sys.executable).with_name("openapi-python-client")
    done = subprocess.run([program, *command.split()], cwd=folder, capture_output=True, text=True)
    said = done.stdout + done.stderr
    assert done.returncode == 0, said
    assert said.count("WARNING") == said.count(f"Unsupported content type {ARROW}"), said
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield import_module("cmsm_client")


@pytest.mark.slow
@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_it_asks_every_question(service, document, generated, question):
    operation = document["paths"][question.route]["post"]
    ask = import_module(f"cmsm_client.api.questions.{operation['operationId']}").sync
    models = import_module("cmsm_client.models")
    example = operation["requestBody"]["content"]["application/json"]["example"]
    x = {"x": [0.5, 1.5], "t": [0.4, 0.6]}
    variants = {"by": {"by": "x", "breakdown": True}, "per_row": {"per_row": True, "x": x}}
    for fields in ({}, *(v for k, v in variants.items() if k in question.request.model_fields)):
        body = getattr(models, question.request.__name__).from_dict(example | fields)
        service.answer(question.route, **example | fields)  # so that both of these are cached
        with generated.Client(service.url) as client:
            found = ask(client=client, body=body)
        assert type(found).__name__ == question.answer.__name__
        assert found.to_dict() == service.answer(question.route, **example | fields)


def test_every_array_has_items_and_every_request_a_name_and_an_arrow_form(document):
    def untyped(node):
        if isinstance(node, dict) and "array" in str(node.get("type", "")).split("'"):
            yield from [node] * (not node.get("items") and "prefixItems" not in node)
        for child in node.values() if isinstance(node, dict) else node:
            yield from untyped(child) if isinstance(child, dict | list) else ()

    assert not list(untyped(document))
    assert list(untyped({"a": [{"type": "array", "items": {}}]}))
    for question in QUESTIONS.values():
        content = document["paths"][question.route]["post"]["requestBody"]["content"]
        assert content["application/json"]["schema"]["$ref"].endswith("Request")
        assert ARROW in content
