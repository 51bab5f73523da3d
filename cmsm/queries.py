"""What a caller may ask, validated once for the library, the CLI, the service and the SDK."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from cmsm.errors import InputError

DEFAULT_LAMBDAS = (1.0, 1.1, 1.2, 1.6)
MAX_LAMBDA = 1e6
RHO_LAMBDA = 50.0  # stands in for Λ = ∞ in the denominator of ρ

Method = Literal["grid", "grid-mc", "grid-gh", "line", "gradient"]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _as_list(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return [value]


# Adding 0.0 turns -0.0 into 0.0, so that equal doses have one spelling.
Number = Annotated[
    float, Field(strict=True, allow_inf_nan=False), AfterValidator(lambda value: value + 0.0)
]
Scalar = Annotated[Number, BeforeValidator(_plain)]
Lambda = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=1, le=MAX_LAMBDA)]

_Doses = Annotated[list[Number], Field(min_length=1, fail_fast=True)]
_Lambdas = Annotated[list[Lambda], Field(min_length=1, fail_fast=True)]
Doses = Annotated[_Doses, BeforeValidator(_as_list, json_schema_input_type=Number | _Doses)]
Lambdas = Annotated[_Lambdas, BeforeValidator(_as_list, json_schema_input_type=Lambda | _Lambdas)]


class Solver(BaseModel):
    """How mixtures are turned into bounds."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    method: Method = Field("grid", description="The solver.")
    sharp: bool = Field(False, description="Give the narrower, sharp bounds.")
    draws: int | None = Field(
        None, ge=2, le=100_000, description="Monte Carlo draws, or nodes per component (grid-gh)."
    )
    seed: int = Field(0, ge=0, lt=2**32, description="Seed of the Monte Carlo draws.")

    @model_validator(mode="after")
    def _options_suit_the_method(self) -> Self:
        if self.sharp and self.method != "grid":
            raise ValueError('sharp bounds are solved by method "grid" only; leave method out')
        if self.draws is not None and self.method == "grid":
            raise ValueError('method "grid" is exact and takes no draws; name another method')
        return self


class Query(Solver):
    """The options that every question to a model shares."""

    outcome: str | None = Field(None, description="Needed where the model has several outcomes.")
    alpha: float = Field(0.05, gt=0, lt=1, description="Intervals have level 1 - alpha.")

    def numerics(self) -> tuple[Any, ...]:
        """Alpha and every solver option: queries that differ in these can share no work."""
        return self.alpha, *(getattr(self, name) for name in Solver.model_fields)


class LambdaQuery(Query):
    lambdas: Lambdas = Field(
        list(DEFAULT_LAMBDAS),
        validation_alias=AliasChoices("lambdas", "lambda"),
        description="Strengths of hidden confounding, each from 1 to 1e6. Alias: `lambda`.",
    )


class BoundsQuery(LambdaQuery):
    t: Doses | None = Field(None, description="Default: up to 32, over the central 98%.")
    rho: bool = Field(False, description="Add ρ, the width as a share of the width at Λ = 50.")


class EffectQuery(LambdaQuery):
    t0: Scalar = Field(description="The dose to move from.")
    t1: Scalar = Field(description="The dose to move to.")
    null_effect: Scalar = Field(0.0, description="The effect that robustness is measured against.")

    @model_validator(mode="after")
    def _doses_differ(self) -> Self:
        if self.t0 == self.t1:
            raise ValueError("t0 and t1 are equal, so the effect is 0; give two different doses")
        return self


class CalibrationQuery(Query):
    t: Doses | None = Field(None, description="The doses over which to calibrate.")
    rho: float | None = Field(None, gt=0, lt=1, strict=True, description="The tolerable ρ.")
    scale: bool = Field(False, description="Min-max scale both curves, to compare shapes only.")


Model = TypeVar("Model", bound=BaseModel)


def parse(model: type[Model], /, **fields: Any) -> Model:
    """Validate a caller's arguments, reporting faults as an `InputError`."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(explain(error.errors())) from None


def explain(faults: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's faults as sentences. The offending values are left out: they may be private."""
    sentences = []
    for fault in list(faults)[:5]:
        path = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        reason = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            reason = "Unknown field; check its spelling or remove it"
        sentences.append(f"{path.lstrip('.')[:80]}: {reason}." if path else f"{reason}.")
    return " ".join(sentences)
