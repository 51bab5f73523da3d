"""What passes between a service and a caller who sends a population in parts."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from cmsm.core.arms import Among
from cmsm.core.references import Reference
from cmsm.core.validation import Frozen, Number, Numbers
from cmsm.data.regimes import MAX_REGIMES
from cmsm.questions.query import LambdaQuery


class Wanted(LambdaQuery):
    """A sweep that a question needs. A caller who is asked for its sums only passes it on."""

    model: Reference
    t: Numbers
    factors: Numbers | None = Field(None, description="Of a row's own dose, added to each t.")
    pooling: Numbers | None = Field(None, description="A weight for each t, by which to pool them.")
    local: Literal["linear", "log"] | None = Field(None, description="A local slope's scale.")
    without: list[Literal["allowance", "extrapolation"]] = Field([], max_length=2)
    among: Among | None = None
    groups: int | None = Field(None, ge=1, le=MAX_REGIMES + 1)

    @model_validator(mode="after")
    def _one_for_each_dose(self) -> Self:
        given = [own for own in (self.factors, self.pooling) if own]
        if any(len(own) != len(self.t) or self.local for own in given):
            raise ValueError("this is no sweep that a question wants; pass one on unchanged")
        return self


class Summed(Frozen):
    wanted: Wanted
    values: Annotated[list[Number], Field(fail_fast=True)] = Field(
        description="Those of /sums for one part of the population, or the total of several."
    )


class Unfinished(BaseModel):
    """The question needs these sums too. Get them from /sums, and ask again."""

    wanted: Wanted
