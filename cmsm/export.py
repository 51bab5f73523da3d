"""Answers as pandas and xarray objects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cmsm import __version__
from cmsm.data.table import Grid
from cmsm.results import BY_LAMBDA, Bounds, Effect

if TYPE_CHECKING:
    import xarray as xr

_MEANINGS = {
    "estimate": "expected {outcome} without hidden confounding",
    "lower": "lower bound on expected {outcome}",
    "upper": "upper bound on expected {outcome}",
    "ci_lower": "lower end of the {level} interval on expected {outcome}",
    "ci_upper": "upper end of the {level} interval on expected {outcome}",
    "overlap": "share of rows for which the dose is plausible",
    "rho": "width of the bounds as a share of their width at lambda = 50",
}


def bounds_frame(bounds: Bounds, grid: Grid | None) -> pd.DataFrame:
    if grid is not None:
        dataset = bounds_dataset(bounds, grid)
        frame = dataset.to_dataframe(dim_order=list(dataset["lower"].dims)).reset_index()
    else:
        shape = bounds.lower.shape
        index = dict(
            zip(
                ("lambda", "row", "t") if len(shape) == 3 else ("lambda", "t"),
                np.indices(shape),
                strict=True,
            )
        )
        index |= {"lambda": bounds.lambdas[index["lambda"]], "t": bounds.t[index["t"]]}
        columns = index | bounds.arrays()
        frame = pd.DataFrame(
            {name: np.broadcast_to(v, shape).ravel() for name, v in columns.items()}
        )
    return frame.assign(simulated=True) if bounds.simulated else frame


def effect_frame(effect: Effect) -> pd.DataFrame:
    names = (
        "t0",
        "t1",
        "estimate",
        "lower",
        "upper",
        "ci_lower",
        "ci_upper",
        "robustness",
        "robustness_ci",
    )
    frame = pd.DataFrame(
        {"lambda": effect.lambdas, **{name: getattr(effect, name) for name in names}}
    )
    return frame.assign(simulated=True) if effect.simulated else frame


def bounds_dataset(bounds: Bounds, grid: Grid | None) -> "xr.Dataset":
    """Dimensions run (lambda, t, ...): CF wants those of space and time last."""
    import xarray as xr

    per_row = bounds.estimate.ndim == 2
    sizes = grid.sizes if grid else {"row": len(bounds.estimate)} if per_row else {}
    coords: dict[Any, Any] = dict(grid.coords.variables) if grid else {}
    dose = "dose" if "t" in coords or "t" in sizes else "t"
    coords["lambda"] = "lambda", bounds.lambdas, _labels("strength of hidden confounding", "1")
    treatment = bounds.long_names.get(bounds.treatment, bounds.treatment)
    coords[dose] = dose, bounds.t, _labels(treatment, bounds.units.get(bounds.treatment))

    words = {
        "outcome": bounds.long_names.get(bounds.outcome, bounds.outcome),
        "level": f"{100 * (1 - bounds.alpha):g}%",
    }
    variables = {}
    for name, values in bounds.arrays().items():
        if per_row:
            values = values.swapaxes(-1, -2)
            values = values.reshape(*values.shape[:-1], *sizes.values())
        units = "1" if name in ("overlap", "rho") else bounds.units.get(bounds.outcome)
        dims = (*(["lambda"] if name in BY_LAMBDA else []), dose, *sizes)
        variables[name] = dims, values, _labels(_MEANINGS[name].format(**words), units)

    kind = "Conditional average" if per_row else "Average"
    attrs = {
        "Conventions": "CF-1.8",
        "title": f"{kind} potential outcome bounds" + (" (simulated data)" * bounds.simulated),
        "source": f"cmsm {__version__}",
        "references": "Jesson et al. 2022, arXiv:2204.10022",
        "sharp": int(bounds.sharp),
        "comment": " ".join(notice["message"] for notice in bounds.warnings),
    }
    for name in ("model", "version", "treatment", "outcome", "alpha", "method"):
        attrs[name] = getattr(bounds, name) or ""
    return xr.Dataset(variables, coords, attrs)


def _labels(long_name: str, units: str | None) -> dict[str, str]:
    return {"long_name": long_name} | ({"units": units} if units else {})
