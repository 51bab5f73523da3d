"""What goes over HTTP, besides the answers in `cmsm.results`."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    PlainValidator,
    WithJsonSchema,
    computed_field,
    field_serializer,
    model_validator,
)

from cmsm.card import ModelCard
from cmsm.compatibility import first_card
from cmsm.queries import BoundsQuery, CalibrationQuery, EffectQuery
from cmsm.references import REFERENCE, split_reference


def _reference(model: str) -> str:
    try:
        split_reference(model)
    except ValueError as error:
        raise ValueError(str(error).removeprefix("model: ").rstrip(".")) from None
    return model


def _rows(x: Any) -> Any:
    """Only the outline is checked here; the cells are checked against the model's columns."""
    if isinstance(x, dict) or (isinstance(x, list) and all(isinstance(row, dict) for row in x)):
        return x
    raise ValueError("Give a list of objects, one for each row, or an object of columns")


_CELL = {"type": ["number", "string", "boolean", "null"]}
Reference = Annotated[
    str,
    AfterValidator(_reference),
    Field(description="`name` or `name@version`.", json_schema_extra={"pattern": REFERENCE}),
]
Rows = Annotated[
    list[dict[str, Any]] | dict[str, Any],
    PlainValidator(_rows),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "array", "items": {"type": "object", "additionalProperties": _CELL}},
                {"type": "object", "additionalProperties": {"type": "array", "items": _CELL}},
            ]
        }
    ),
]
Weight = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]


class AverageRequest(BaseModel):
    model: Reference
    x: Rows | None = Field(None, description="The population. Default: the model's own.")
    weights: Annotated[list[Weight], Field(fail_fast=True)] | None = Field(
        None, description="One for each row of x."
    )


class ApoRequest(BoundsQuery, AverageRequest):
    pass


class CapoRequest(BoundsQuery):
    model: Reference
    x: Rows = Field(description="Rows as a list of objects, or an object of columns.")


class EffectRequest(EffectQuery, AverageRequest):
    pass


class CalibrationRequest(CalibrationQuery, AverageRequest):
    control: Reference | None = Field(
        None, description="The model whose interval is to be covered."
    )


class ModelSummary(BaseModel):
    name: str
    version: str | None = None
    treatment: str | None = None
    outcomes: list[str] = []
    covariates: list[str] = Field([], description="The columns that x must have.")
    simulated: bool = False
    error: str | None = Field(None, description="Why the model cannot be served, if it cannot.")


class ModelList(BaseModel):
    models: list[ModelSummary]


class ModelInfo(BaseModel):
    name: str
    version: str
    versions: list[str] = Field(description="Oldest first.")
    card: ModelCard = Field(description="In JSON, only its fields that the first SDK knows.")

    @computed_field(repr=False)  # type: ignore[prop-decorator]
    @property
    def full_card(self) -> ModelCard:
        """The whole card."""
        return self.card

    @field_serializer("card", when_used="json")
    def _as_first_released(self, card: ModelCard) -> dict[str, Any]:
        return first_card(card)

    @model_validator(mode="before")
    @classmethod
    def _prefer_the_whole(cls, fields: Any) -> Any:
        whole = isinstance(fields, dict) and fields.get("full_card")
        return {**fields, "card": whole} if whole else fields


class Problem(BaseModel):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The field, the cause and the remedy.")
    code: str = Field(description="A stable name for the kind of error.")
    request_id: str | None = None
