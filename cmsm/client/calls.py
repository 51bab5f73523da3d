"""What each SDK method sends and makes of the replies, with no I/O: both clients drive these.

A conversation is a generator that yields each `Call`, is sent the reply's JSON (or is thrown its
error), and returns the result.
"""

from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cmsm.client.models import ModelInfo, ModelList, ModelSummary
from cmsm.client.parts import breaks, columns_for, joined, listed
from cmsm.core.card import ModelCard
from cmsm.core.errors import CmsmError, InputError
from cmsm.core.notices import Notice
from cmsm.core.references import split_reference
from cmsm.core.solver import DEFAULT_LAMBDAS
from cmsm.core.validation import parse_among
from cmsm.data.asked import Asked, read_x
from cmsm.data.regimes import MAX_REGIMES
from cmsm.data.table import Table
from cmsm.questions.question import A, Question
from cmsm.questions.request import ROW_FIELDS, RowRequest

Result = TypeVar("Result")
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
    request = parse_among(question.request, {**arguments, **dict.fromkeys(ROW_FIELDS), "x": {}})
    body = request.model_dump(exclude_defaults=True, exclude={"x"})
    x, asked = arguments["x"], request.asked(arguments.get("weights"), arguments.get("mean_over"))
    notices: tuple[Notice, ...] = ()
    if x is None and question.rows is not RowRequest:
        asked.check_without_x()
    else:
        sent = []
        for field in (*(question.other or ())[:1], "model"):  # each model needs its own columns
            if field in body:
                info = yield from describe(body[field])
                table = read_x(info.card, x, asked)
                sent.append((table, columns_for(info.card, table, asked)))
                body[field] = f"{info.name}@{info.version}"
        (other, theirs), (_, columns) = sent[0], sent[-1]
        if np.array_equal(other.places, table.places):
            columns = theirs | columns
        else:  # the other model masks other cells
            body |= {"other_x": listed(theirs, slice(None)), "other_weights": other.weights}
        if asked.per_row or question.rows is RowRequest:
            return (yield from _in_parts(question, body, info.card, table, asked, arguments))
        if asked.by in table.categorical:  # JSON cannot say so, but enough bins make it levels
            levels = len(set(table.columns[asked.by][~table.missing(asked.by)].tolist()))
            body["bins"] = min(max(levels, 1), MAX_REGIMES)
        body |= {"x": listed(columns, slice(None)), "weights": table.weights}
        notices = table.notices
    answer = question.answer.model_validate((yield Call(question.route, body)))
    return answer.model_copy(update={"warnings": [*notices, *answer.warnings]})


def _in_parts(
    question: Question[Any, A],
    body: dict[str, Any],
    card: ModelCard,
    table: Table,
    asked: Asked,
    arguments: Mapping[str, Any],
) -> Conversation[A]:
    """Any number of rows, in as many requests as it takes, all to one version."""
    size, progress = arguments["rows_per_request"], arguments["progress"]
    if size is not None and not (isinstance(size, int | np.integer) and size >= 1):
        raise InputError("rows_per_request must be a whole number, 1 or more.")
    doses = 2 if "t0" in body else len(body.get("t") or card.columns.treatment.default_doses)
    entries = len(body.get("lambdas", DEFAULT_LAMBDAS)) * doses
    size = size or min(ROWS_PER_REQUEST, ENTRIES_PER_REQUEST // entries)
    columns = columns_for(card, table, asked)
    order, ends = breaks(card, table, columns, asked)

    parts, places, done = [], [], 0
    while done < len(table):
        ends = ends[ends > done]
        stop = int(ends[max(int(ends.searchsorted(done + size, side="right")) - 1, 0)])
        rows = order[done:stop]
        own = table.places[rows]
        sent = {**body, "x": listed(columns, rows)}
        if asked.mean_over:
            sent |= {
                "cells": own,
                "weights": None if table.weights is None else table.weights[rows],
            }
        try:
            reply = yield Call(question.route, sent)
        except InputError as error:
            if error.code != "limit_exceeded" or stop == ends[0]:
                raise
            size = (stop - done) // 2  # this service's limits are tighter than the defaults
            continue
        parts.append(question.answer.model_validate(reply))
        places.append(np.unique(own) if asked.mean_over else own)
        done = stop
        if progress:
            progress(done, len(table))
    return joined(parts, np.concatenate(places), table)
