"""What a solver is told: the strengths Λ, and the method."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cmsm.core.validation import Frozen, as_list

DEFAULT_LAMBDAS = (1.0, 1.1, 1.2, 1.6)
MAX_LAMBDA = 1e6
RHO_LAMBDA = 50.0  # stands in for Λ = ∞ in the denominator of ρ

Method = Literal["grid", "grid-mc", "grid-gh", "line", "gradient"]
Lambda = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=1, le=MAX_LAMBDA)]
_Lambdas = Annotated[list[Lambda], Field(min_length=1, fail_fast=True)]
Lambdas = Annotated[_Lambdas, BeforeValidator(as_list, json_schema_input_type=Lambda | _Lambdas)]


class Solver(Frozen):
    """How mixtures are turned into bounds."""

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
