"""APO and CAPO answers, built from (Λ, t) cells so that a cache can keep each cell on its own.

Cells are arrays `[lambda, dose, field, row]`. The fields are `FIELDS`, then ρ if it was asked for.
An APO has one row.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cmsm.analysis.overlap import dose_notices, far_notices
from cmsm.data.schema import Rows
from cmsm.evaluation.crowds import Crowd, ask, averages
from cmsm.evaluation.intervals import Floats, summarise
from cmsm.evaluation.reduce import FIELDS, row_figures
from cmsm.evaluation.subjects import Subjects
from cmsm.notices import Notice
from cmsm.queries import RHO_LAMBDA, BoundsQuery, Query
from cmsm.results import Bounds, CacheUse, on_grid

if TYPE_CHECKING:
    from cmsm.ensemble import Ensemble


def doses_of(ensemble: "Ensemble", t: list[float] | None) -> list[float]:
    return ensemble.card.columns.treatment.default_doses if t is None else t


def rho(width: Floats, widest: Floats) -> Floats:
    return np.divide(width, widest, out=np.zeros_like(width), where=widest > 0).clip(0, 1)


def curve_figures(ensemble: "Ensemble", query: Query, values: Floats) -> Floats:
    """`summarise` of members' outcomes, with intervals that stay within the outcome's range."""
    columns = ensemble.card.columns
    limits = columns.outcomes[columns.outcome_index(query.outcome)].limits
    return summarise(values, query.alpha, ensemble.card).clip(*limits)


def apo_cells(
    crowd: Crowd, query: BoundsQuery, doses: Sequence[float], lambdas: Sequence[float]
) -> Floats:
    values, overlap = averages(crowd, query, doses, _solved(query, lambdas))
    figures = curve_figures(crowd.ensemble, query, values)
    figures = np.concatenate([figures, np.broadcast_to(overlap, figures[:1].shape)])
    return _cells(figures[..., None], query)


def capo_cells(
    ensemble: "Ensemble",
    rows: Rows,
    query: BoundsQuery,
    doses: Sequence[float] | Floats,
    lambdas: Sequence[float],
) -> Floats:
    question = ask(ensemble, query, doses, _solved(query, lambdas))
    return _cells(row_figures(ensemble, rows, question, query.alpha), query)


def _solved(query: BoundsQuery, lambdas: Sequence[float]) -> Sequence[float]:
    return [*lambdas, RHO_LAMBDA] if query.rho else lambdas


def _cells(figures: Floats, query: BoundsQuery) -> Floats:
    if query.rho:
        width = figures[FIELDS.index("upper")] - figures[FIELDS.index("lower")]
        figures = np.concatenate([figures, rho(width, width[-1])[None]])[:, :-1]
    return figures.transpose(1, 2, 0, 3)


def apo_answer(
    crowd: Crowd, query: BoundsQuery, cells: Floats, cache: CacheUse | None = None
) -> Bounds:
    return _bounds(crowd.ensemble, query, cells[..., 0].transpose(2, 0, 1), crowd.notices(), cache)


def capo_answer(
    ensemble: "Ensemble",
    subjects: Subjects,
    query: BoundsQuery,
    cells: Floats,
    cache: CacheUse | None = None,
) -> Bounds:
    notices = subjects.notices + far_notices(subjects.far, len(subjects.rows), averaged=False)
    bounds = _bounds(ensemble, query, cells.transpose(2, 0, 3, 1), notices, cache)
    return on_grid(bounds, subjects.table)


def _bounds(
    ensemble: "Ensemble",
    query: BoundsQuery,
    figures: Floats,
    notices: list[Notice],
    cache: CacheUse | None,
) -> Bounds:
    fields = dict(zip((*FIELDS, "rho"), figures, strict=False))
    fields["estimate"], fields["overlap"] = fields["estimate"][0], fields["overlap"][0]
    doses = doses_of(ensemble, query.t)
    notices = notices + dose_notices(ensemble.card.columns.treatment, doses, fields["overlap"])
    return Bounds(
        **heading(ensemble, query, notices),
        **fields,
        t=doses,
        lambdas=query.lambdas,
        cache=cache or {"hits": 0, "misses": len(doses) * len(query.lambdas)},
    )


def heading(ensemble: "Ensemble", query: Query, notices: list[Notice]) -> dict[str, Any]:
    """The fields that every kind of answer has."""
    card = ensemble.card
    treatment = card.columns.treatment
    outcome = card.columns.outcomes[card.columns.outcome_index(query.outcome)]
    warnings = [
        notice
        for notice in card.report.warnings
        if notice["code"] in ("poor_fit", "outliers_limited", "residual_confounding")
        and f'"{outcome.name}"' in notice["message"]
    ]
    if (card.members + 1) * query.alpha / 2 < 1 - 1e-9:
        level = f"{(card.members - 1) / (card.members + 1):.1%}"
        reach = (
            f"give at most a {level} interval"
            if card.format == 1 or card.members == 1
            else f"span a {level} interval, and a wider one assumes that their errors are normal"
        )
        needed = np.ceil(2 / query.alpha - 1 - 1e-9)
        message = f"{card.members} members {reach}. Alpha = {query.alpha:g} needs {needed:.0f}."
        warnings.append(Notice(code="alpha_unsupported", message=message))
    return {
        "model": ensemble.name,
        "version": ensemble.version,
        "treatment": treatment.name,
        "outcome": outcome.name,
        "units": {c.name: c.units for c in (treatment, outcome) if c.units},
        "long_names": {c.name: c.long_name for c in (treatment, outcome) if c.long_name},
        "simulated": card.simulated,
        "alpha": query.alpha,
        "method": query.method,
        "sharp": query.sharp,
        "warnings": warnings + notices,
    }
