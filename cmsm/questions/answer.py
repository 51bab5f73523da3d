"""What all answers share. They are the same types from the library, the service and the SDK."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from typing import Annotated, Any, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, PlainSerializer, PlainValidator, WithJsonSchema
from typing_extensions import TypedDict

from cmsm.core.compatibility import to_wire
from cmsm.core.errors import requires
from cmsm.present.labels import Labels
from cmsm.present.text import Printout

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

Array = Annotated[
    NDArray[np.float64],
    PlainValidator(lambda values: np.ascontiguousarray(values, dtype=np.float64)),
    PlainSerializer(np.ndarray.tolist, when_used="json"),
    WithJsonSchema({"type": "array", "items": {}}),
]


class CacheUse(TypedDict):
    hits: int
    misses: int


class Answer(Labels):
    """What every answer has. `print` gives its table, as does a notebook.

    Attributes:
        model: The model's name, if it is in a store.
        version: Its version there.
        treatment: The name of the dose's column.
        outcome: The name of the outcome's.
        units: By column name, where the data had them.
        long_names: The same.
        simulated: Whether the model was trained on simulated data.
        alpha: Intervals have level 1 - alpha.
        method: The solver.
        sharp: Whether the bounds are the sharp ones.
        warnings: Each has a stable `code` and a `message`.
        cache: The service's `hits` and `misses`, in entries.
    """

    model_config = ConfigDict(frozen=True, populate_by_name=True)

    cache: CacheUse = Field(
        CacheUse(hits=0, misses=1),
        description="In entries: one for each Λ and dose of a curve, else one for the answer.",
    )

    def to_json(self) -> bytes:
        """The body of the HTTP answer. Masked values are null.

        Examples:
            >>> json.loads(ensemble.apo_bounds(0.5).to_json())["t"]
            [0.5]
        """
        names = (*self.__dict__, *type(self).model_computed_fields)
        fields = {name.rstrip("_"): getattr(self, name) for name in names}
        fields["warnings"] = to_wire(self.warnings)
        return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Answer) and self.to_json() == other.to_json()

    def __str__(self) -> str:
        return self._with_warnings().as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._with_warnings().as_html()

    @abstractmethod
    def _printout(self) -> Printout: ...

    def _with_warnings(self) -> Printout:
        title, table, notes = self._printout()
        warnings = (f"Warning: {notice['message']}" for notice in self.warnings)
        return Printout(title, table, [*notes, *warnings])

    def _as(self, kind: type[Arrays]) -> Arrays:
        """Its fields, as one of `present`'s named tuples."""
        return kind(*(getattr(self, name) for name in kind.__annotations__))


def plotting() -> AbstractContextManager[None]:
    return requires("Plotting", target="./packaging/client[plot]")
