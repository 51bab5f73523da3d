"""Telling a treatment with two values from a dose, and which of the two is the treated."""

import re

import numpy as np

from cmsm.core.arms import Arm, Arms
from cmsm.core.arrays import Floats, Index
from cmsm.core.columns import Treatment
from cmsm.core.errors import InputError, listing
from cmsm.core.notices import Notice
from cmsm.data.table import Table, label

LEAST_ROWS, LEAST_GROUPS = 10, 5  # of each arm
_UNTREATED = re.compile(
    r"(n|f|off|low|pre|before|absent|baseline|reference|placebo|sham|comparison|usual.care)"
    r"|(no|non|not|none|never|without|control|controls|ctrl)([\W_].*)?"
    r"|(un|non)(treated|exposed|vaccinated|seeded|polluted|smoker)",
    re.IGNORECASE,
)
_TREATED = re.compile(r"y|t|yes|on|high|treat|treated|treatment|exposed|active", re.IGNORECASE)


def find(table: Table, name: str, treated: float | str | None) -> tuple[Arms | None, list[Notice]]:
    """None for a dose. `treated` is the user's choice."""
    values, text = table.columns[name], table.text(name)
    distinct = list(set(values.tolist()) if text.any() else np.unique(values))
    if text.all() and len(distinct) > 2 and name not in table.unclear:
        raise _too_many(table, name, sorted(distinct))
    if len(distinct) == 1:
        raise InputError(
            f'The treatment "{name}" is always {label(distinct[0])}: nothing to learn.'
        )
    if len(distinct) > 2:
        if treated is not None:
            raise InputError(f'treated names one of two arms, but "{name}" has more values.')
        return None, []

    def rank(arm: str) -> int:
        return bool(_TREATED.fullmatch(arm)) - bool(arm == "0" or _UNTREATED.fullmatch(arm))

    words, doses = bool(text.any()), sorted(distinct, key=label if text.any() else float)
    labels = sorted(map(label, doses), key=rank) if words else list(map(label, doses))

    def arms(step: int) -> Arms:
        own = zip(labels[::step], (0, 1) if words else doses[::step], strict=True)
        untreated, treated = (Arm(label=label, dose=dose) for label, dose in own)
        return Arms(untreated=untreated, treated=treated)

    found = arms(1)
    if treated is not None:
        spelt = label(treated) if words else treated
        return arms(1 if found.named(spelt, "treated") == found.treated else -1), []
    message = (
        f'"{name}" = "{labels[1]}" is taken for the treated arm, and "{labels[0]}" for the '
        f'untreated. To swap them, give --treated "{labels[0]}".'
    )
    guessed = rank(labels[0]) == rank(labels[1])
    return found, [Notice(code="assumed_treated", message=message)] * guessed


def sizes(
    treatment: Treatment, doses: Floats, groups: Index | None, *, strict: bool
) -> tuple[int, int] | None:
    """How many rows, or else groups, have each arm. With too few, no interval can be trusted."""
    if (arms := treatment.arms) is None:
        return None
    name, counts = treatment.name, []
    for arm in arms.both:
        own = doses == arm.dose
        counts.append(int(own.sum()) if groups is None else len(np.unique(groups[own])))
        for count, least, what in (
            (own.sum(), LEAST_ROWS, "rows"),
            (counts[-1], LEAST_GROUPS * strict, "groups"),
        ):
            if count < least:
                raise InputError(
                    f'"{name}" is "{arm.label}" in only {count} of the {what}, and training needs '
                    f"at least {least} in each arm."
                )
    return counts[0], counts[1]


def _too_many(table: Table, name: str, labels: list[str]) -> InputError:
    if len(labels) > len(table) / 2:  # no arms, but numbers or dates that could not be read
        table.numbers(name)
    filters = " ".join(f'--where "{name} != {other}"' for other in labels[2:4])
    return InputError(
        f'The treatment "{name}" has {len(labels):,} named arms: {listing(labels)}. A model '
        f'compares two. For "{labels[0]}" and "{labels[1]}", leave out the rest, as in {filters}; '
        "or if they have an order, give each a number."
    )
