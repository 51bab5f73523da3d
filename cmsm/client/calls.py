"""What each SDK method sends and makes of the replies, with no I/O: both clients drive these.

A conversation is a generator that yields each `Call`, is sent the reply's JSON (or is thrown its
error), and returns the result.
"""

from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cmsm.client.models import ModelInfo, ModelList, ModelSummary
from cmsm.core.card import ModelCard
from cmsm.core.errors import CmsmError, InputError
from cmsm.core.notices import Notice, merged
from cmsm.core.references import split_reference
from cmsm.core.validation import parse_among
from cmsm.data.asked import WEIGHTS_NEED_X, read_x
from cmsm.data.encoding import covariate_values, group_codes, points
from cmsm.data.table import Table
from cmsm.questions.curves import Bounds
from cmsm.questions.question import A, Question
from cmsm.questions.request import RowRequest

Result = TypeVar("Result")
Columns = dict[str, NDArray[Any]]
Progress = Callable[[int, int], None]

ROWS_PER_REQUEST = 10_000
ENTRIES_PER_REQUEST = 250_000  # rows × doses × Λ


class Call(NamedTuple):
    path: str
    body: dict[str, Any] | None = None  # None for a GET


Conversation = Generator[Call, Any, Result]


def advance(conversation: Conversation[Any], reply: Any) -> Any:
    """The next `Call`, or the result."""
    try:
        return (
            conversation.throw(reply) if isinstance(reply, CmsmError) else conversation.send(reply)
        )
    except StopIteration as finished:
        return finished.value


def list_models() -> Conversation[list[ModelSummary]]:
    return ModelList.model_validate((yield Call("/models"))).models


def describe(model: str) -> Conversation[ModelInfo]:
    split_reference(model)
    # A later service may say more of a model than this SDK knows of.
    return ModelInfo.model_validate((yield Call(f"/models/{model}")), extra="ignore")


def ask(question: Question[Any, A], arguments: Mapping[str, Any]) -> Conversation[A]:
    """`arguments` are those of a client's method."""
    request = parse_among(question.request, {**arguments, "x": {}, "weights": None})
    body = request.model_dump(exclude_defaults=True, exclude={"x"})
    if question.rows is RowRequest:
        return (yield from _in_parts(question, body, arguments))
    x, weights = arguments["x"], arguments["weights"]
    notices: tuple[Notice, ...] = ()
    if x is not None:
        columns: Columns = {}
        for field in (*(question.other or ())[:1], "model"):  # each model needs its own columns
            if field in body:
                info = yield from describe(body[field])
                table = read_x(info.card, x, weights)
                columns |= _columns(info.card, table)
                body[field] = f"{info.name}@{info.version}"
        body |= {"x": _listed(columns, slice(None)), "weights": table.weights}
        notices = table.notices
    elif weights is not None:
        raise InputError(WEIGHTS_NEED_X)
    answer = question.answer.model_validate((yield Call(question.route, body)))
    return answer.model_copy(update={"warnings": [*notices, *answer.warnings]})


def _in_parts(
    question: Question[Any, Any], body: dict[str, Any], arguments: Mapping[str, Any]
) -> Conversation[Any]:
    """Any number of rows, in as many requests as it takes, all to one version."""
    query, progress = parse_among(question.query, arguments), arguments["progress"]
    rows_per_request = arguments["rows_per_request"]
    if rows_per_request is not None and rows_per_request < 1:
        raise InputError("rows_per_request must be 1 or more.")
    info = yield from describe(body["model"])
    table = read_x(info.card, arguments["x"])
    columns, total = _columns(info.card, table), len(table)
    body["model"] = f"{info.name}@{info.version}"

    # Requests end only where a group does.
    groups = np.arange(total)
    if info.card.attends:
        groups = columns.get(info.card.columns.group or "", np.zeros(total))
    order = np.argsort(groups, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(groups[order])) + 1, total)
    entries = len(query.lambdas) * len(query.t or info.card.columns.treatment.default_doses)
    size = rows_per_request or min(ROWS_PER_REQUEST, ENTRIES_PER_REQUEST // entries)

    parts, done = [], 0
    while done < total:
        ends = ends[ends > done]
        stop = int(ends[max(int(ends.searchsorted(done + size, side="right")) - 1, 0)])
        try:
            reply = yield Call(question.route, {**body, "x": _listed(columns, order[done:stop])})
        except InputError as error:
            if error.code != "limit_exceeded" or stop == ends[0]:
                raise
            size = (stop - done) // 2  # this service's limits are tighter than the defaults
            continue
        parts.append(Bounds.model_validate(reply))
        done = stop
        if progress:
            progress(done, total)
    return _joined(parts, np.argsort(order), table)


def _columns(card: ModelCard, table: Table) -> Columns:
    """The model's columns and no others, checked here, where errors may name the values."""
    schema = card.columns
    columns: Columns = {}
    if schema.position:
        points(schema.position, table)
        columns |= {name: table.numbers(name) for name in schema.position.columns}
    for covariate in schema.covariates:
        columns[covariate.name] = values = covariate_values(covariate, table)
        if covariate.levels is not None:
            labels = np.array([*covariate.levels, None], dtype=object)
            columns[covariate.name] = labels[np.nan_to_num(values, nan=-1).astype(int)]
    if card.attends and schema.group and schema.group in table.columns:
        columns.setdefault(schema.group, group_codes(table, schema.group))
    return columns


def _listed(columns: Columns, rows: slice | NDArray[np.int64]) -> dict[str, list[Any]]:
    return {name: values[rows].tolist() for name, values in columns.items()}


def _joined(parts: list[Bounds], order: NDArray[np.int64], table: Table) -> Bounds:
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts], -2).take(order, axis=-2)
        for name in parts[0].arrays()
    }
    fields["warnings"] = [*table.notices, *merged([part.warnings for part in parts])]
    fields["cache"] = {
        "hits": sum(part.cache["hits"] for part in parts),
        "misses": sum(part.cache["misses"] for part in parts),
    }
    return parts[0].model_copy(update=fields)._placed(table)
