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


def merged(parts: list[list[Notice]]) -> list[Notice]:
    """One notice for each code, from the parts of a job that was split."""
    by_code: dict[Code, list[str]] = {}
    for part in parts:
        for notice in part:
            by_code.setdefault(notice["code"], []).append(notice["message"])
    notices = []
    for code, messages in by_code.items():
        if len(set(messages)) * len(parts) == len(messages):  # every part says the same
            notices += [Notice(code=code, message=message) for message in dict.fromkeys(messages)]
        else:
            where = (
                f"In {min(len(messages), len(parts))} of {len(parts)} parts of the data; the first:"
            )
            notices.append(Notice(code=code, message=f"{where} {messages[0]}"))
    return notices
