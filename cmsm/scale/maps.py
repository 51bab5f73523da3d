"""CAPO for data larger than memory. Workers solve; the caller alone writes, a part at a time."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cmsm.data.population import wanted_by
from cmsm.data.source import Data
from cmsm.data.writing import GRID_SUFFIXES, check_target, replacing
from cmsm.ensemble import Ensemble
from cmsm.evaluation.answers import capo_answer, capo_cells, doses_of
from cmsm.notices import Notice
from cmsm.queries import BoundsQuery
from cmsm.results import Bounds
from cmsm.scale.chunk import Tally, load, portable
from cmsm.scale.partitions import DEFAULT_ROWS, Part, partition
from cmsm.scale.runners import running
from cmsm.scale.sinks import GridSink, ParquetSink

CELLS_PER_PART = 2**20  # rows × doses × Λ: about 50 MB of answer


def write_capo(
    ensemble: Ensemble, x: Data, out: Path, query: BoundsQuery, rows: int | None, scheduler: Any
) -> list[Notice]:
    if rows is None:
        cells = len(doses_of(ensemble, query.t)) * len(query.lambdas)
        rows = min(DEFAULT_ROWS, max(1, CELLS_PER_PART // cells))
    parts, grid = partition(ensemble.card, x, wanted_by(ensemble.card), rows)
    check_target(out, GRID_SUFFIXES if grid else (".parquet",))
    tally = Tally()
    with replacing(out) as scratch, running(portable(ensemble, scheduler), scheduler) as runner:
        sink = GridSink(scratch, grid) if grid else ParquetSink(scratch)
        try:
            answers = runner.map(partial(_solve_part, query=query), parts)
            for part, (bounds, more) in zip(parts, answers, strict=True):
                sink.write(part, bounds)
                tally += more
        finally:
            sink.close(notices := tally.notices(averaged=False))
    return notices


def _solve_part(ensemble: Ensemble, part: Part, query: BoundsQuery) -> tuple[Bounds, Tally]:
    subjects, tally = load(ensemble, part)
    cells = capo_cells(ensemble, subjects.rows, query, doses_of(ensemble, query.t), query.lambdas)
    # The tally speaks of the rows, for all the parts at once; the answer, of the model and doses.
    bounds = capo_answer(ensemble, replace(subjects, notices=[], far=0), query, cells)
    return bounds, replace(tally, remarks=[tally.remarks[0] + bounds.warnings])
