"""Warnings that travel with a model or an answer. The codes are stable; the wording is not."""

from typing import Literal

from typing_extensions import TypedDict

Code = Literal[
    "alpha_unsupported",
    "assumed_encoding",
    "constant_covariate",
    "covariates_far",
    "dose_outside_range",
    "imputed_values",
    "masked_cells",
    "outliers_limited",
    "poor_fit",
    "poor_overlap",
    "possible_sentinel",
    "units_differ",
]


class Notice(TypedDict):
    code: Code
    message: str
