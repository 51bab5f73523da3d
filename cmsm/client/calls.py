"""What each SDK method sends and makes of the replies, with no I/O: both clients drive these.

A conversation is a generator that yields each `Call`, is sent the reply's JSON (or is thrown its
error), and returns the result. To have several under way, it yields `Start` and is sent a ticket;
to that ticket's `Finish` it is sent the reply.
"""

from collections import deque
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cmsm.client.models import ModelInfo, ModelList, ModelSummary
from cmsm.client.parts import breaks, columns_for, joined, listed
from cmsm.core.arrays import Index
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
from cmsm.questions.request import ARROW, ROW_FIELDS, RowRequest

Result = TypeVar("Result")
Progress = Callable[[int, int], None]

ROWS_PER_REQUEST = 10_000
ENTRIES_PER_REQUEST = 250_000  # rows × doses × Λ
UNDER_WAY = 2  # requests: one is solved while the other travels and is decoded
ARROW_FROM = 256  # rows


class Call(NamedTuple):
    path: str
    body: dict[str, Any] | None = None  # None for a GET
    arrow: bool = False


class Start(NamedTuple):
    call: Call


class Finish(NamedTuple):
    ticket: Any


Step = Call | Start | Finish
Conversation = Generator[Step, Any, Result]


def advance(conversation: Conversation[Any], reply: Any) -> Any:
    """The next `Step`, or the result."""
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
    arrow = False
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
        arrow = ARROW in info.media_types and len(table) >= ARROW_FROM
        (other, theirs), (_, columns) = sent[0], sent[-1]
        if np.array_equal(other.places, table.places):
            columns = theirs | columns
        else:  # the other model masks other cells
            body |= {"other_x": listed(theirs), "other_weights": other.weights}
        if asked.per_row or question.rows is RowRequest:
            call = Call(question.route, body, arrow)
            return (yield from _in_parts(question, call, info.card, table, asked, arguments))
        if asked.by in table.categorical:  # JSON cannot say so, but enough bins make it levels
            levels = len(set(table.columns[asked.by][~table.missing(asked.by)].tolist()))
            body["bins"] = min(max(levels, 1), MAX_REGIMES)
        body |= {"x": columns, "weights": table.weights}
        notices = table.notices
    answer = question.answer.model_validate((yield Call(question.route, body, arrow)))
    return answer.model_copy(update={"warnings": [*notices, *answer.warnings]})


def _in_parts(
    question: Question[Any, A],
    call: Call,
    card: ModelCard,
    table: Table,
    asked: Asked,
    arguments: Mapping[str, Any],
) -> Conversation[A]:
    """Any number of rows, in as many requests as it takes, all to one version."""
    body, size, progress = call.body or {}, arguments["rows_per_request"], arguments["progress"]
    if size is not None and not (isinstance(size, int | np.integer) and size >= 1):
        raise InputError("rows_per_request must be a whole number, 1 or more.")
    doses = 2 if "t0" in body else len(body.get("t") or card.columns.treatment.default_doses)
    entries = len(body.get("lambdas", DEFAULT_LAMBDAS)) * doses
    size = size or min(ROWS_PER_REQUEST, ENTRIES_PER_REQUEST // entries)
    columns = columns_for(card, table, asked)
    order, ends = breaks(card, table, columns, asked)

    def part(rows: Index) -> Call:
        sent = body | {"x": {name: values[rows] for name, values in columns.items()}}
        if asked.mean_over:
            weights = None if table.weights is None else table.weights[rows]
            sent |= {"cells": table.places[rows], "weights": weights}
        return call._replace(body=sent)

    parts, places, done, started = [], [], 0, 0
    pending: deque[tuple[int, Any]] = deque()  # where each ends, and its ticket
    while done < len(table):
        while started < len(table) and len(pending) < UNDER_WAY:
            later = ends[ends > started]
            stop = int(later[max(int(later.searchsorted(started + size, side="right")) - 1, 0)])
            pending.append((stop, (yield Start(part(order[started:stop])))))
            started = stop
        stop, ticket = pending.popleft()
        try:
            reply = yield Finish(ticket)
        except InputError as error:
            if error.code != "limit_exceeded" or stop == ends[ends > done][0]:
                raise
            size, started = (stop - done) // 2, done  # this service's limits are tighter
            pending.clear()
            continue
        own, done = table.places[order[done:stop]], stop
        parts.append(question.answer.model_validate(reply))
        places.append(np.unique(own) if asked.mean_over else own)
        if progress:
            progress(done, len(table))
    return joined(parts, np.concatenate(places), table)
