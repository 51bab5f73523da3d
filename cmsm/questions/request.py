"""What a query needs beside it over HTTP: the model's name, and the rows."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema

from cmsm.core.references import REFERENCE, split_reference
from cmsm.questions.query import Query


def _reference(model: str) -> str:
    try:
        split_reference(model)
    except ValueError as error:
        raise ValueError(str(error).removeprefix("model: ").rstrip(".")) from None
    return model


def _rows(x: Any) -> Any:
    """Only the outline is checked here; the values are checked against the model's columns."""
    if isinstance(x, dict) or (isinstance(x, list) and all(isinstance(row, dict) for row in x)):
        return x
    raise ValueError("Give a list of objects, one for each row, or an object of columns")


_VALUE = {"type": ["number", "string", "boolean", "null"]}
Reference = Annotated[
    str,
    AfterValidator(_reference),
    Field(description="`name` or `name@version`.", json_schema_extra={"pattern": REFERENCE}),
]
X = Annotated[
    list[dict[str, Any]] | dict[str, Any],
    PlainValidator(_rows),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "array", "items": {"type": "object", "additionalProperties": _VALUE}},
                {"type": "object", "additionalProperties": {"type": "array", "items": _VALUE}},
            ]
        }
    ),
]
Cell = Annotated[int, Field(strict=True, ge=0, lt=2**62)]
Weight = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]


Weights = Annotated[list[Weight], Field(fail_fast=True)]

ROW_FIELDS = ("x", "weights", "cells", "other_x", "other_weights")  # a value for each row
JSON, ARROW = "application/json", "application/vnd.apache.arrow.stream"


class Request(Query):
    model: Reference
    x: X | None = Field(None, description="The population. Default: the model's own.")


class AverageRequest(Request):
    weights: Weights | None = Field(None, description="One for each row of x.")


class PairRequest(AverageRequest):
    other_x: X | None = Field(None, description="The second model's population. Default: x.")
    other_weights: Weights | None = Field(None, description="One for each row of other_x.")


class MapRequest(AverageRequest):
    cells: Annotated[list[Cell], Field(fail_fast=True)] | None = Field(
        None,
        description="With per_row, a number for each row of x. Rows that share one are averaged, "
        "and the answers come in the numbers' order.",
    )


class RowRequest(Request):
    x: X = Field(description="Rows as a list of objects, or an object of columns.")
