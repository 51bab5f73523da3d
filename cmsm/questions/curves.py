"""What the APO and the CAPO share: both ask for a curve, and answer with `Bounds`."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr

from cmsm.core.arrays import Floats
from cmsm.core.validation import Numbers
from cmsm.data.table import Grid, Table
from cmsm.present.curves import Curves, printout
from cmsm.present.text import Printout
from cmsm.questions.answer import Answer, Array, plotting
from cmsm.questions.query import LambdaQuery

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

ARRAYS = ("estimate", "overlap", "lower", "upper", "ci_lower", "ci_upper", "rho")


class CurveQuery(LambdaQuery):
    t: Numbers | None = Field(None, description="Default: up to 32, over the central 98%.")
    rho: bool = Field(False, description="Add ρ, the width as a share of the width at Λ = 50.")


class Bounds(Answer):
    """A dose-response curve with its bounds.

    An APO's arrays are `[t]` or `[lambda, t]`; a CAPO's are `[row, t]` or `[lambda, row, t]`.

    Attributes:
        t: The doses.
        lambdas: The strengths of hidden confounding.
        estimate: The curve if nothing is confounded. It has no Λ axis.
        lower: The least that it could be under each Λ, even with endless data.
        upper: The greatest.
        ci_lower: The lower bound, allowing for sampling error too.
        ci_upper: The upper bound, likewise.
        overlap: The share of rows for which each dose is plausible. It has no Λ axis.
        rho: The bounds' width as a share of that at Λ = 50, if it was asked for.
    """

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

    _grid: Grid | None = PrivateAttr(None)

    def arrays(self) -> dict[str, Floats]:
        """The arrays that run along the doses, by name.

        Examples:
            >>> ensemble.apo_bounds([0.2, 0.8], lambdas=[1, 2, 3]).arrays()["upper"].shape
            (3, 2)
        """
        return {name: getattr(self, name) for name in ARRAYS if getattr(self, name) is not None}

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame with one line for each Λ, row and dose.

        Examples:
            >>> ensemble.apo_bounds([0.2, 0.8], lambdas=1.6).to_frame()[["lambda", "t"]]
               lambda    t
            0     1.6  0.2
            1     1.6  0.8
        """
        from cmsm.present import frames

        if self._grid:
            return frames.flattened(self, self.to_xarray())
        index: dict[str, Any] = {"lambda": self.lambdas.reshape(-1, *[1] * self.estimate.ndim)}
        if self.estimate.ndim == 2:
            index["row"] = np.arange(len(self.estimate))[:, None]
        index["t"] = self.t
        return frames.frame(self, index | self.arrays())

    def to_xarray(self) -> "xr.Dataset":
        """A CF-labelled Dataset. A CAPO of gridded data is on that grid.

        Examples:
            >>> ensemble.capo_bounds({"x": [0.5, 1.5]}).to_xarray().upper.dims
            ('lambda', 't', 'row')
        """
        from cmsm.present import frames

        return frames.curves_dataset(self, self.t, self.lambdas, self.arrays(), self._grid)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve with its nested Λ bands; for a CAPO, the curves of a few rows.

        Args:
            ax: Where to draw. By default, on a new figure.

        Examples:
            >>> ensemble.apo_bounds().plot().figure.savefig("curve.png")
        """
        with plotting():
            from cmsm.present.plots.curves import plot_curves
        return plot_curves(self, self._as(Curves), ax)

    def plot_rho(self, ax: "Axes | None" = None) -> "Axes":
        """Draw ρ against the dose, for an answer asked with `rho=True`.

        Args:
            ax: Where to draw. By default, on a new figure.

        Examples:
            >>> ensemble.apo_bounds(rho=True).plot_rho().figure.savefig("rho.png")
        """
        with plotting():
            from cmsm.present.plots.curves import plot_rho
        return plot_rho(self, self._as(Curves), ax)

    def _printout(self) -> Printout:
        return printout(self, self._as(Curves))

    def _placed(self, table: Table | None) -> Self:
        """With a CAPO's rows back among the masked cells of the grid that `table` came from."""
        if table is None or table.grid is None:
            return self
        arrays = {}
        for name, values in self.arrays().items():
            arrays[name] = np.full((*values.shape[:-2], table.grid.cells, len(self.t)), np.nan)
            arrays[name][..., table.places, :] = values
        placed = self.model_copy(update=arrays)
        placed._grid = table.grid
        return placed
