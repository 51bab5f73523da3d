"""What each SDK method sends and makes of the replies, with no I/O: both clients drive these.

A conversation is a generator that yields each `Call`, is sent the reply's JSON (or is thrown its
error), and returns the result.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from cmsm.card import ModelCard
from cmsm.client import models
from cmsm.data.population import WEIGHTS_NEED_X, Population, read_population
from cmsm.data.schema import group_codes
from cmsm.data.source import Data
from cmsm.errors import InputError
from cmsm.notices import Notice, merged
from cmsm.queries import BoundsQuery, parse
from cmsm.references import split_reference
from cmsm.results import Answer, Bounds, on_grid

Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=Answer)
Columns = dict[str, NDArray[Any]]
Progress = Callable[[int, int], None]

ROWS_PER_REQUEST = 10_000
CELLS_PER_REQUEST = 250_000  # rows × doses × Λ


class Call(NamedTuple):
    path: str
    body: dict[str, Any] | None = None  # None for a GET


Conversation = Generator[Call, Any, Result]


def list_models() -> Conversation[list[models.ModelSummary]]:
    return models.ModelList.model_validate((yield Call("/models"))).models


def describe(model: str) -> Conversation[models.ModelInfo]:
    split_reference(model)
    # A later service may say more of a model than this SDK knows of.
    return models.ModelInfo.model_validate((yield Call(f"/models/{model}")), extra="ignore")


def average(
    path: str,
    request: type[BaseModel],
    kind: type[Kind],
    model: str,
    x: Data | None,
    weights: Any,
    **options: Any,
) -> Conversation[Kind]:
    """A question about a whole population, which is one request."""
    body = parse(request, model=model, **options).model_dump(exclude_defaults=True)
    notices: list[Notice] = []
    if x is not None:
        columns: Columns = {}
        for field in ("control", "model"):  # a control needs its own columns too
            if field in body:
                info = yield from describe(body[field])
                population = read_population(info.card, x, weights)
                columns |= _columns(info.card, population)
                body[field] = f"{info.name}@{info.version}"
        body |= {"x": _listed(columns, slice(None)), "weights": population.weights}
        notices = population.notices
    elif weights is not None:
        raise InputError(WEIGHTS_NEED_X)
    answer = kind.model_validate((yield Call(path, body)))
    return answer.model_copy(update={"warnings": notices + answer.warnings})


def capo(
    model: str, x: Data, rows_per_request: int | None, progress: Progress | None, **options: Any
) -> Conversation[Bounds]:
    """Any number of rows, in as many requests as it takes, all to one version."""
    query = parse(BoundsQuery, **options)
    if rows_per_request is not None and rows_per_request < 1:
        raise InputError("rows_per_request must be 1 or more.")
    info = yield from describe(model)
    population = read_population(info.card, x)
    columns, total = _columns(info.card, population), len(population.table)
    body = {"model": f"{info.name}@{info.version}", **query.model_dump(exclude_defaults=True)}

    # Requests end only where a group does.
    groups = np.arange(total)
    if info.card.attends:
        groups = columns.get(info.card.columns.group or "", np.zeros(total))
    order = np.argsort(groups, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(groups[order])) + 1, total)
    cells = len(query.lambdas) * len(query.t or info.card.columns.treatment.default_doses)
    size = rows_per_request or min(ROWS_PER_REQUEST, CELLS_PER_REQUEST // cells)

    parts, done = [], 0
    while done < total:
        ends = ends[ends > done]
        stop = int(ends[max(int(ends.searchsorted(done + size, side="right")) - 1, 0)])
        try:
            reply = yield Call("/capo-bounds", {**body, "x": _listed(columns, order[done:stop])})
        except InputError as error:
            if error.code != "limit_exceeded" or stop == ends[0]:
                raise
            size = (stop - done) // 2  # this service's limits are tighter than the defaults
            continue
        parts.append(Bounds.model_validate(reply))
        done = stop
        if progress:
            progress(done, total)
    return _joined(parts, np.argsort(order), population)


def _columns(card: ModelCard, population: Population) -> Columns:
    """The model's columns and no others, checked here, where errors may name the values."""
    table, schema = population.table, card.columns
    columns: Columns = {}
    if schema.position:
        schema.position.points(table)
        columns |= {name: table.numbers(name) for name in schema.position.columns}
    for covariate in schema.covariates:
        columns[covariate.name] = values = covariate.values(table)
        if covariate.levels is not None:
            labels = np.array([*covariate.levels, None], dtype=object)
            columns[covariate.name] = labels[np.nan_to_num(values, nan=-1).astype(int)]
    if card.attends and schema.group and schema.group in table.columns:
        columns.setdefault(schema.group, group_codes(table, schema.group))
    return columns


def _listed(columns: Columns, rows: slice | NDArray[np.int64]) -> dict[str, list[Any]]:
    return {name: values[rows].tolist() for name, values in columns.items()}


def _joined(parts: list[Bounds], order: NDArray[np.int64], population: Population) -> Bounds:
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts], -2).take(order, axis=-2)
        for name in parts[0].arrays()
    }
    fields["warnings"] = population.notices + merged([part.warnings for part in parts])
    fields["cache"] = {
        "hits": sum(part.cache["hits"] for part in parts),
        "misses": sum(part.cache["misses"] for part in parts),
    }
    return on_grid(parts[0].model_copy(update=fields), population.table)
