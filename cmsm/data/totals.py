"""Rows that sum up other rows, as official statistics have them among the observations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cmsm.core.arrays import Mask
from cmsm.core.notices import Notice
from cmsm.data.names import WantedColumns, simplify
from cmsm.data.source import Source

LABELS = 4  # of a table's columns of words, the first so many are searched
_TOTAL = r"^\s*((?i:(sub-?|grand )?totals?([ ,:(]+(all|for|of)\b.*)?)|[^,]+ (Subt|T)otal)[:.]?\s*$"


def find_totals(
    labels: Mapping[str, Any], source: Source, wanted: WantedColumns, place: Callable[[int], str]
) -> tuple[Mask, list[Notice]]:
    """Which rows to leave out, and what to say if there are any.

    `labels` are columns of text, wanted or not. One that the user filters on, or declares to be a
    category, is the user's to judge; and one in which most rows say so marks nothing.
    """
    judged = {simplify(name) for name in (*wanted.filters, *wanted.levels)}
    marks = {name: _marks(texts) for name, texts in labels.items() if simplify(name) not in judged}
    marks = {name: own for name, own in marks.items() if 0 < own.sum() <= len(own) / 2}
    if not marks or source.missing_codes is None:
        return np.zeros(0, bool), []
    totals = np.any(list(marks.values()), 0)
    message = (
        f'{totals.sum():,} rows of {source.origin} are totals by their "{next(iter(marks))}", from '
        f"{place(int(totals.argmax()))} on. They were left out; --missing none keeps them."
    )
    return totals, [Notice(code="skipped_lines", message=message)]


def _marks(texts: Any) -> Mask:
    """A look at the raw bytes spares most columns the pattern."""
    texts = pa.chunked_array([texts], pa.string()) if isinstance(texts, list) else texts
    raw = (bytes(chunk.buffers()[2] or b"") for chunk in texts.chunks)
    marks = np.zeros(len(texts), bool)
    if any(b"otal" in content or b"OTAL" in content for content in raw):
        marks |= np.asarray(pc.match_substring_regex(texts, _TOTAL))
    if len(texts) and (last := texts[-1].as_py()).strip(" :").lower() == "sum":
        marks[-1] = pc.sum(pc.equal(texts, last)).as_py() == 1  # else it may be the summer
    return marks
