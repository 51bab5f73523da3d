"""The answers: the same types from the library, the CLI, the service and the SDK."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    WithJsonSchema,
    computed_field,
)
from typing_extensions import TypedDict

from cmsm.compatibility import from_wire, to_wire
from cmsm.data.table import Grid, Table
from cmsm.errors import requires
from cmsm.notices import Notice

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

POOR_OVERLAP = 0.8  # the share of a population below which a dose counts as poorly supported

BY_LAMBDA = ("lower", "upper", "ci_lower", "ci_upper", "rho")
BY_ROW = ("estimate", "overlap", *BY_LAMBDA)  # a CAPO's arrays, whose rows are axis -2

Array = Annotated[
    NDArray[np.float64],
    PlainValidator(lambda values: np.ascontiguousarray(values, dtype=np.float64)),
    PlainSerializer(np.ndarray.tolist, when_used="json"),
    WithJsonSchema({"type": "array", "items": {}}),
]


class CacheUse(TypedDict):
    hits: int
    misses: int


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True)

    model: str | None = Field(description="Null for a model that is in no store.")
    version: str | None
    treatment: str
    outcome: str
    units: dict[str, str] = Field(description="By column name, where the data had them.")
    long_names: dict[str, str]
    simulated: bool = Field(description="Whether the model was trained on simulated data.")
    alpha: float
    method: str
    sharp: bool
    warnings: list[Annotated[Notice, BeforeValidator(from_wire)]] = Field(
        description="Where one has an `exact_code`, its `code` is only the nearest older one."
    )

    def to_json(self) -> bytes:
        """The HTTP answer's body. Masked cells are null."""
        names = (*self.__dict__, *type(self).model_computed_fields)
        fields = {name.rstrip("_"): getattr(self, name) for name in names}
        fields["warnings"] = to_wire(self.warnings)
        return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Answer) and self.to_json() == other.to_json()

    def __str__(self) -> str:
        from cmsm.display import as_text

        return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from cmsm.display import as_html

        return as_html(self)


class Bounds(Answer):
    """An APO's arrays are `[t]` or `[lambda, t]`; a CAPO's are `[row, t]` or `[lambda, row, t]`."""

    t: Array
    lambdas: Array
    estimate: Array = Field(description="The curve if nothing is confounded. No Λ axis.")
    lower: Array
    upper: Array
    ci_lower: Array = Field(description="The lower bound, allowing for sampling error too.")
    ci_upper: Array
    overlap: Array = Field(
        description="The share of rows for which the dose is plausible. No Λ axis."
    )
    rho: Array | None = None
    cache: CacheUse = Field(description="Counted in (Λ, t) cells.")

    _grid: Grid | None = PrivateAttr(None)

    def arrays(self) -> dict[str, NDArray[np.float64]]:
        return {name: getattr(self, name) for name in BY_ROW if getattr(self, name) is not None}

    def to_frame(self) -> "pd.DataFrame":
        """One line for each Λ, row and dose."""
        from cmsm.export import bounds_frame

        return bounds_frame(self, self._grid)

    def to_xarray(self) -> "xr.Dataset":
        """A CF-labelled Dataset. A CAPO of gridded data is on that grid."""
        from cmsm.export import bounds_dataset

        return bounds_dataset(self, self._grid)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The curve with its nested Λ bands; for a CAPO, the curves of a few rows."""
        return _plots().plot_bounds(self, ax)

    def plot_rho(self, ax: "Axes | None" = None) -> "Axes":
        """ρ against the dose, for an answer asked with `rho=True`."""
        return _plots().plot_rho(self, ax)


class Effect(Answer):
    """Bounds on the average of y(t1) - y(t0). Arrays are `[lambda]`."""

    t0: float
    t1: float
    null_effect: float
    lambdas: Array
    estimate: float
    estimate_ci: tuple[float, float] = Field(description="The interval at Λ = 1.")
    lower: Array
    upper: Array
    ci_lower: Array
    ci_upper: Array
    robustness: float | None = Field(description="The least Λ whose bounds reach null_effect.")
    robustness_ci: float | None = Field(description="The least Λ whose interval reaches it.")
    overlap: Array = Field(description="At t0 and at t1.")
    cache: CacheUse = Field(CacheUse(hits=0, misses=1), description="The answer is one entry.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sentence(self) -> str:
        """The finding in words."""
        from cmsm.display import effect_sentence

        return effect_sentence(self)

    def to_frame(self) -> "pd.DataFrame":
        from cmsm.export import effect_frame

        return effect_frame(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The effect against Λ, with the robustness values marked."""
        return _plots().plot_effect(self, ax)


class Calibration(Answer):
    t: Array
    lambda_: float | None = Field(alias="lambda", description="Null if no Λ up to 1e6 is enough.")
    rho: float | None = Field(description="ρ at that Λ, averaged over the doses.")
    control: str | None
    omitted: list[str] = Field(description="The covariates that only the control model has.")
    scale: bool
    cache: CacheUse = Field(CacheUse(hits=0, misses=1), description="The answer is one entry.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sentence(self) -> str:
        """The finding in words."""
        from cmsm.display import calibration_sentence

        return calibration_sentence(self)


def on_grid(bounds: Bounds, table: Table | None) -> Bounds:
    """Put a CAPO's rows back among the masked cells of the grid that `table` came from, if any."""
    if table is None or table.grid is None:
        return bounds
    arrays = {}
    for name, values in bounds.arrays().items():
        arrays[name] = np.full((*values.shape[:-2], table.grid.cells, len(bounds.t)), np.nan)
        arrays[name][..., table.places, :] = values
    placed = bounds.model_copy(update=arrays)
    placed._grid = table.grid
    return placed


def _plots() -> Any:
    with requires("Plotting", target="./packaging/client[plot]"):
        from cmsm import plots
    return plots
