"""The OpenAPI document's requests, errors, security and examples, which FastAPI cannot infer."""

import copy
from contextlib import suppress
from typing import Any

from cmsm.client.models import Problem
from cmsm.core.card import ModelCard
from cmsm.core.errors import CmsmError
from cmsm.questions.question import Typical
from model_store import ModelStore
from service.served import ROUTED
from service.web.problems import MEDIA_TYPE

_PROBLEM = {
    "description": "A problem document",
    "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


def with_examples(
    document: dict[str, Any], store: ModelStore, *, protected: bool
) -> dict[str, Any]:
    """Examples ask about a model that is in the store, unless that would show it without a key."""
    name, card = "demo", None
    if not protected:
        with suppress(CmsmError):
            names = store.names()
            name = name if name in names or not names else names[0]
            card = store.card(name)
    examples = _examples(name, card)

    document = copy.deepcopy(document)
    schemas = document["components"]["schemas"]
    models: list[Any] = [Problem, *(estimand.question.request for estimand in ROUTED)]
    for model in models:
        schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas.update(schema.pop("$defs", {}) | {model.__name__: schema})
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    if protected:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {"4XX": _PROBLEM, "5XX": _PROBLEM}
            for parameter in operation.get("parameters", []):
                parameter["example"] = name
            if path in examples:
                operation["requestBody"]["content"]["application/json"]["example"] = examples[path]
            if protected and path not in ("/healthz", "/readyz"):
                operation["security"] = [{"key": []}]
    return document


def _examples(name: str, card: ModelCard | None) -> dict[str, dict[str, Any]]:
    base: dict[str, Any] = {"model": name}
    low, high = 0.25, 0.75
    row: dict[str, Any] = {"x": 1.0}
    if card:
        columns = card.columns
        first, last = columns.treatment.usual
        low, high = (float(f"{first + share * (last - first):.6g}") for share in (low, high))
        if columns.treatment.arms:
            low, high = columns.treatment.default_doses
        row = dict.fromkeys(columns.inputs, 0.0)
        row |= {
            c.name: c.levels[0] if c.levels else float(f"{c.center:.4g}")
            for c in columns.covariates
        }
        if len(columns.outcomes) > 1:
            base["outcome"] = columns.outcomes[0].name
    typical, questions = Typical(low, high, row), (estimand.question for estimand in ROUTED)
    return {question.route: base | question.example(typical) for question in questions}
