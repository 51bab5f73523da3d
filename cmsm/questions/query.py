"""The options that questions share, validated once for the library, the service and the SDK."""

from collections.abc import Sequence
from typing import Any

from pydantic import AliasChoices, Field

from cmsm.core.arms import Among
from cmsm.core.card import ModelCard
from cmsm.core.solver import DEFAULT_LAMBDAS, Lambdas, Solver
from cmsm.core.validation import Name
from cmsm.data.asked import Asked


class Query(Solver):
    outcome: Name | None = Field(None, description="Needed where the model has several outcomes.")
    alpha: float = Field(0.05, gt=0, lt=1, description="Intervals have level 1 - alpha.")
    widen: bool = Field(True, description="Grow the bounds at doses implausible for a row.")

    def widens(self, card: ModelCard) -> bool:
        """Format 1 models always give the paper's bounds, and two arms have no slope to run on."""
        return self.widen and card.traits.surface and not card.columns.treatment.arms

    @property
    def arm(self) -> Among | None:
        """That of the rows, where the question is about one alone."""
        return vars(self).get("among")

    def asked(self, weights: Any = None, mean_over: str | Sequence[str] | None = None) -> Asked:
        """What it wants of its rows."""
        return Asked(weights)


class LambdaQuery(Query):
    lambdas: Lambdas = Field(
        list(DEFAULT_LAMBDAS),
        validation_alias=AliasChoices("lambdas", "lambda"),
        description="Strengths of hidden confounding, each from 1 to 1e6. Alias: `lambda`.",
    )
