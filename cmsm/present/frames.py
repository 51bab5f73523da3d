"""Arrays as pandas and xarray objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cmsm.core.arrays import Floats
from cmsm.core.version import __version__
from cmsm.data.table import Grid
from cmsm.present.changes import Figures, Quantity
from cmsm.present.labels import Labels, level, spelt

_MEANINGS = {
    "estimate": "{} without hidden confounding",
    "lower": "lower bound on {}",
    "upper": "upper bound on {}",
    "ci_lower": "lower end of the {level} interval on {}",
    "ci_upper": "upper end of the {level} interval on {}",
}
_LAMBDA = "strength of hidden confounding"
_SPREADS = {
    "dose_spread": "residual standard deviation of the dose, on the slope's scale",
    "outcome_spread": "residual standard deviation of the outcome, on the slope's scale",
}
_RATIOS = {
    "robustness": "least lambda whose bounds reach the null effect",
    "robustness_ci": "least lambda whose interval reaches the null effect",
    "robustness_r2": "partial R2 with dose and outcome that would bring it to the null effect",
    "overlap": "share of rows for which the dose is plausible",
    "rho": "width of the bounds as a share of their width at lambda = 50",
}


def frame(labels: Labels, columns: Mapping[str, Any]) -> pd.DataFrame:
    """From columns that broadcast together."""
    shape = np.broadcast_shapes(*map(np.shape, columns.values()))
    flat = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    return _marked(labels, pd.DataFrame(flat))


def flattened(labels: Labels, dataset: xr.Dataset) -> pd.DataFrame:
    order = list(dataset["lower"].dims)
    return _marked(
        labels, dataset.drop_vars(_projections(dataset)).to_dataframe(dim_order=order).reset_index()
    )


def _marked(labels: Labels, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(simulated=True) if labels.simulated else table


def curves_dataset(
    labels: Labels, t: Floats, lambdas: Floats, arrays: Mapping[str, Floats], grid: Grid | None
) -> xr.Dataset:
    """Dimensions run (lambda, t, ...): CF wants those of space and time last."""
    per_row = arrays["estimate"].ndim == 2
    sizes = grid.sizes if grid else {"row": len(arrays["estimate"])} if per_row else {}
    coords: dict[Any, Any] = dict(grid.coords.variables) if grid else {}
    dose = "dose" if "t" in coords or "t" in sizes else "t"
    coords["lambda"] = "lambda", lambdas, _attributes(_LAMBDA, "1")
    treatment = labels.long_names.get(labels.treatment, labels.treatment)
    coords[dose] = dose, t, _attributes(treatment, labels.units.get(labels.treatment))
    if labels.arms:
        coords["arm"] = dose, spelt(labels.arms, t), _attributes(f"label of {treatment}", None)

    quantity = f"expected {labels.long_names.get(labels.outcome, labels.outcome)}"
    variables = {}
    for name, values in arrays.items():
        dims = (*(["lambda"] * (values.ndim > 1 + per_row)), dose, *sizes)
        if per_row:
            values = values.swapaxes(-1, -2)
            values = values.reshape(*values.shape[:-1], *sizes.values())
        attributes = _described(labels, name, quantity, labels.units.get(labels.outcome))
        variables[name] = dims, values, attributes
    title = f"{'Conditional average' if per_row else 'Average'} potential outcome bounds"
    return _projected(xr.Dataset(variables, coords, _provenance(labels, title)))


def change_dataset(
    labels: Labels,
    figures: Figures,
    quantity: Quantity,
    arrays: Mapping[str, Floats],
    grid: Grid | None,
) -> xr.Dataset:
    per_row = arrays["estimate"].ndim
    sizes = grid.sizes if grid else {"row": len(arrays["estimate"])} if per_row else {}
    coords: dict[Any, Any] = dict(grid.coords.variables) if grid else {}
    coords["lambda"] = "lambda", figures.lambdas, _attributes(_LAMBDA, "1")
    title, variables = f"{quantity.name} {quantity.condition}", {}
    for name, values in arrays.items():
        leading = values.shape[: values.ndim - per_row]
        attributes = _described(labels, name, title[0].lower() + title[1:], quantity.units)
        dims = (*["lambda"] * len(leading), *sizes)
        variables[name] = dims, values.reshape((*leading, *sizes.values())), attributes
    attrs = _provenance(labels, title) | {"null_effect": figures.null_effect}
    return _projected(xr.Dataset(variables, coords, attrs))


def stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["group"]).reset_index("group").reset_index(drop=True)


def joined(labels: Labels, datasets: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Along a new dimension, `group`."""
    group = xr.DataArray(list(datasets), dims="group", name="group")
    comment = " ".join(notice["message"] for notice in labels.warnings)
    return xr.concat(list(datasets.values()), group, data_vars="all").assign_attrs(comment=comment)


def _projected(dataset: xr.Dataset) -> xr.Dataset:
    """With every variable naming the grid's projection, if it has one."""
    for name in _projections(dataset)[:1]:
        for variable in dataset.data_vars.values():
            variable.attrs["grid_mapping"] = name
    return dataset


def _projections(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name, c in dataset.coords.items() if "grid_mapping_name" in c.attrs]


def _described(labels: Labels, name: str, quantity: str, units: str | None) -> dict[str, str]:
    if name in _SPREADS:
        return _attributes(_SPREADS[name], None)
    if name in _RATIOS:
        return _attributes(_RATIOS[name], "1")
    return _attributes(_MEANINGS[name].format(quantity, level=level(labels)), units)


def _attributes(long_name: str, units: str | None) -> dict[str, str]:
    return {"long_name": long_name} | ({"units": units} if units else {})


def _provenance(labels: Labels, title: str) -> dict[str, Any]:
    names = "model", "version", "treatment", "outcome", "alpha", "method"
    return {
        "Conventions": "CF-1.8",
        "title": title + " (simulated data)" * labels.simulated,
        "source": f"cmsm {__version__}",
        "references": "Jesson et al. 2022, arXiv:2204.10022",
        "sharp": int(labels.sharp),
        "widen": int(labels.widen),
        "comment": " ".join(notice["message"] for notice in labels.warnings),
        **{name: getattr(labels, name) or "" for name in names},
    }
