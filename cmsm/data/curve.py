"""An outside curve, from a table of doses and values."""

import numpy as np

from cmsm.core.columns import Schema
from cmsm.core.errors import InputError, listing
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read
from cmsm.data.source import Data


def read_curve(data: Data, columns: Schema, outcome: str | None) -> dict[str, list[float]]:
    """Its `t` and `y`. They are named as the model's columns are, or as cmsm writes a curve."""
    spellings = {
        "t": [columns.treatment.name, "t", "dose"],
        "y": [columns.outcome(outcome).name, "y", "estimate", "value"],
    }
    everything = list(dict.fromkeys(name for names in spellings.values() for name in names))
    table, found = read(data, WantedColumns(optional=everything, reserved=everything[:1])), []
    for names in spellings.values():
        name = next((name for name in names if name in table.columns), None)
        if name is None:
            raise InputError(
                f"{table.origin} needs a column for the doses and one for the values. "
                f"Name one of them {listing(dict.fromkeys(names))}."
            )
        found.append(table.numbers(name))
        table.refuse(name, np.isnan(found[-1]), "is missing", "Fill it in or remove the row.")
    t, y = np.unique(found, axis=1)  # a curve that cmsm wrote comes once for each Λ
    if len(set(t)) < len(t):
        raise InputError(f"{table.origin} has several values for one dose. Give one curve.")
    return {"t": t.tolist(), "y": y.tolist()}
