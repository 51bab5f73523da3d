"""What an answer is about: all that its text, frames and plots need besides its arrays."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field

from cmsm.core.arms import Arms
from cmsm.core.compatibility import from_wire
from cmsm.core.notices import Notice
from cmsm.present.text import exact


class Labels(BaseModel):
    model: str | None = Field(description="Null for a model that is in no store.")
    version: str | None
    treatment: str
    arms: Arms | None = Field(None, description="Null unless the treatment has two values.")
    outcome: str
    units: dict[str, str] = Field(description="By column name, where the data had them.")
    long_names: dict[str, str]
    simulated: bool = Field(description="Whether the model was trained on simulated data.")
    alpha: float
    method: str
    sharp: bool
    widen: bool = Field(False, description="Whether bounds grow at implausible doses.")
    warnings: list[Annotated[Notice, BeforeValidator(from_wire)]] = Field(
        description="Where one has an `exact_code`, its `code` is only the nearest older one."
    )


def level(labels: Labels) -> str:
    return f"{100 * (1 - labels.alpha):g}%"


def spelt(arms: Arms | None, doses: Iterable[float]) -> list[str]:
    """As numbers, or as the arms' labels."""
    own = list(map(float, doses))
    return [arms.named(dose, "t").label for dose in own] if arms else exact(own)


def amount(labels: Labels, column: str, text: str) -> str:
    return f"{text} {labels.units[column]}" if labels.units.get(column, "1") != "1" else text


def titled(labels: Labels, column: str, *, long: bool = True) -> str:
    name = labels.long_names.get(column, column) if long else column
    return f"{name} ({labels.units[column]})" if column in labels.units else name


def opening(labels: Labels) -> str:
    """Of a sentence."""
    return "In simulated data: " * labels.simulated
