"""The rows that a question is about, wherever they are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from cmsm.core.notices import Notice
from cmsm.data.encoding import decoded, encode
from cmsm.data.rows import Rows
from cmsm.data.table import Grid, Table
from cmsm.engine.overlap import far_notices, gap_notices
from cmsm.fitted import FittedModel

Result = TypeVar("Result")


class Population(Protocol):
    """It is encoded for one model, and so carries it."""

    @property
    def model(self) -> FittedModel: ...

    @property
    def grid(self) -> Grid | None:
        """That of an answer for each row."""

    def map(self, task: "Callable[[InMemory], Result]") -> Iterator[Result]:
        """The task's result for each of its parts, in order."""

    def notices(self, *, averaged: bool = True) -> list[Notice]:
        """What there is to say of the rows. Ask after `map`, which may be what reads them."""


@dataclass(frozen=True)
class InMemory:
    model: FittedModel
    rows: Rows
    table: Table | None = None  # where the rows came from
    far: int = 0  # how many are far from the training data
    gappy: int = 0  # how many lack a covariate that every training row had

    @classmethod
    def of(cls, model: FittedModel, table: Table | None) -> "InMemory":
        """From a table that `data.asked` has checked, or else the model's own population."""
        if table is None:
            return cls(model, model.reference)
        rows = encode(model.card.columns, table)
        treatment = model.card.columns.treatment.name
        if treatment in table.columns:
            rows = replace(rows, doses=table.numbers(treatment))
        weights = None if table.weights is None else table.weights[None]
        rows = replace(rows, groups=rows.groups if model.card.attends else None, weights=weights)
        complete = model.card.complete
        gappy = int(model.card.columns.lacking(rows.x, complete).sum()) if complete else 0
        return cls(model, rows, table, int(model.domain.far(rows).sum()), gappy)

    @property
    def grid(self) -> Grid | None:
        return None if self.table is None else self.table.grid

    def column(self, name: str) -> NDArray[Any]:
        """As a `Table` holds it. The model's own population has only its inputs."""
        if self.table is None:
            return decoded(self.model.card.columns, self.rows, name)
        return self.table.columns[name]

    def map(self, task: "Callable[[InMemory], Result]") -> Iterator[Result]:
        yield task(self)

    def notices(self, *, averaged: bool = True) -> list[Notice]:
        read = self.table.notices if self.table is not None else ()
        return [
            *read,
            *far_notices(self.far, len(self.rows), averaged=averaged),
            *gap_notices(self.model, self.gappy, len(self.rows)),
        ]
