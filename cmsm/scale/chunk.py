"""Reading one part for a model, and adding up what there is to say of all the parts."""

import copy
from dataclasses import dataclass, field
from typing import Any

from cmsm.analysis.overlap import far_notices
from cmsm.data.population import masked_notice, populate, wanted_by
from cmsm.ensemble import Ensemble
from cmsm.evaluation.crowds import encode
from cmsm.evaluation.subjects import Subjects
from cmsm.notices import Notice, merged
from cmsm.scale.partitions import Part


@dataclass(frozen=True)
class Tally:
    cells: int = 0
    rows: int = 0  # the cells that are not masked
    far: int = 0
    remarks: list[list[Notice]] = field(default_factory=list)  # for each part

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.cells + other.cells,
            self.rows + other.rows,
            self.far + other.far,
            self.remarks + other.remarks,
        )

    def notices(self, *, averaged: bool) -> list[Notice]:
        masked = (
            [masked_notice(self.cells - self.rows, self.cells)] if self.rows < self.cells else []
        )
        return merged(self.remarks) + masked + far_notices(self.far, self.rows, averaged=averaged)


def load(ensemble: Ensemble, part: Part, weights: str | None = None) -> tuple[Subjects, Tally]:
    table = part.read(wanted_by(ensemble.card, weights))
    subjects = encode(ensemble, populate(ensemble.card, table, weights))
    remarks = [notice for notice in subjects.notices if notice["code"] != "masked_cells"]
    return subjects, Tally(len(table), len(subjects.rows), subjects.far, [remarks])


def portable(ensemble: Ensemble, scheduler: Any) -> Ensemble:
    """The ensemble as workers get it: on the CPU, since they may have no GPU."""
    return ensemble if scheduler is None else copy.deepcopy(ensemble).to("cpu")
