"""Curves with their bounds, as a table to read."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.core.notices import POOR_OVERLAP
from cmsm.present.labels import Labels, level, spelt, titled
from cmsm.present.text import MOST_LINES, Printout, formatter, span


class Curves(NamedTuple):
    t: Floats
    lambdas: Floats
    estimate: Floats  # [t], or [row, t]
    overlap: Floats
    ci_lower: Floats  # [lambda, the same]
    ci_upper: Floats
    rho: Floats | None
    simultaneous: bool


def printout(labels: Labels, curves: Curves, compared: Floats | None = None) -> Printout:
    per_row = curves.estimate.ndim == 2
    show = formatter(curves.ci_upper[0] - curves.ci_lower[0], curves.estimate)
    header = [
        *(["row"] * per_row),
        labels.treatment,
        *["curve"] * (compared is not None),
        "estimate",
    ]
    header += [f"Λ = {lam:g}" for lam in curves.lambdas]
    header += [f"ρ({lam:g})" for lam in curves.lambdas if curves.rho is not None]
    present, lines = np.argwhere(~np.isnan(curves.estimate)), []
    doses = spelt(labels.arms, curves.t)
    for place in map(tuple, present[:MOST_LINES]):
        at = (slice(None), *place)
        mark = " *" if curves.overlap[place] < POOR_OVERLAP else "  "
        line = [*map(str, place[:-1]), doses[place[-1]] + mark]
        line += [
            show(values[place]) for values in (compared, curves.estimate) if values is not None
        ]
        intervals = zip(curves.ci_lower[at], curves.ci_upper[at], strict=True)
        line += [span(show, low, high) for low, high in intervals]
        lines.append(line + ([] if curves.rho is None else [f"{r:.3f}" for r in curves.rho[at]]))

    title = (
        f"{'Expected' if per_row else 'Average'} {titled(labels, labels.outcome, long=False)} "
        f"by {labels.treatment}, with {intervals_of(labels, curves)} "
        f"on the {'sharp ' * labels.sharp}bounds{' (simulated data)' * labels.simulated}"
    )
    notes = ["* poor overlap"] * any("*" in line[per_row] for line in lines)
    if len(present) > MOST_LINES:
        notes.append(f"{len(present) - MOST_LINES:,} more lines: use --out, or to_frame().")
    return Printout(title, [header, *lines], notes)


def regimes_printout(labels: Labels, by: str, regimes: Mapping[str, Curves]) -> Printout:
    parts = {name: printout(labels, curves) for name, curves in regimes.items()}
    title, (header, *_), _ = next(iter(parts.values()))
    lines = [[name, *line] for name, part in parts.items() for line in part.table[1:]]
    notes = dict.fromkeys(note for part in parts.values() for note in part.notes)
    return Printout(title, [[by, *header], *lines], list(notes))


def intervals_of(labels: Labels, curves: Curves) -> str:
    return f"{level(labels)} {'simultaneous ' * curves.simultaneous}intervals"
