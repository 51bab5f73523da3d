"""Answers in words and tables, for a terminal and for a notebook."""

import math
from collections.abc import Callable
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from cmsm.errors import listing
from cmsm.results import POOR_OVERLAP, Answer, Bounds, Calibration, Effect

MOST_LINES = 40

Cells = list[list[str]]


def level(answer: Answer) -> str:
    return f"{100 * (1 - answer.alpha):g}%"


def _formatter(spread: ArrayLike, values: ArrayLike) -> Callable[[float], str]:
    """One format for all `values`, with two figures of the smallest `spread` that matters."""
    step, size = float(np.nanmedian(np.abs(spread))), float(np.nanmax(np.abs(values)))
    step = step or size / 100 or 1
    decimals = 1 - math.floor(math.log10(step))
    if decimals > 6 or size >= 1e9:
        figures = min(max(math.floor(math.log10(size or step)) + decimals, 1), 9)
        return lambda value: f"{value:.{figures}e}"
    return lambda value: f"{value:z.{max(decimals, 0)}f}"


def _with_units(answer: Answer, column: str, text: str) -> str:
    return f"{text} {answer.units[column]}" if column in answer.units else text


def effect_sentence(effect: Effect) -> str:
    show = _formatter(np.ptp(effect.estimate_ci), effect.estimate_ci)
    sign = -1 if effect.estimate < 0 else 1
    low, high = sorted(sign * end for end in effect.estimate_ci)
    finding = (
        f"{'Raising' if effect.t1 > effect.t0 else 'Lowering'} {effect.treatment} from "
        f"{effect.t0:g} to {_with_units(effect, effect.treatment, f'{effect.t1:g}')} "
        f"{'lowers' if sign < 0 else 'raises'} {effect.outcome} by "
        f"{_with_units(effect, effect.outcome, show(abs(effect.estimate)))} "
        f"({level(effect)}: {show(low)} to {show(high)})."
    )
    null = effect.null_effect
    feat = "explain that away" if null == 0 else f"bring the change to {null:g}"
    if effect.robustness is None:
        threat = f"No hidden confounding up to Λ = 1e6 could {feat}"
    else:
        threat = f"Hidden confounding of Λ = {_strength(effect.robustness)} could {feat}"
    if effect.robustness_ci == 1:
        threat += "; so could sampling error alone"
    elif effect.robustness_ci is not None:
        threat += f"; allowing for sampling error, so could Λ = {_strength(effect.robustness_ci)}"
    return f"{'In simulated data: ' * effect.simulated}{finding} {threat}."


def calibration_sentence(found: Calibration) -> str:
    start = "In simulated data: " * found.simulated
    if found.lambda_ is None:
        return f"{start}No Λ up to 1e6 makes the interval cover the control's."
    strength, share = f"Λ = {_strength(found.lambda_)}", f"ρ = {found.rho:.3f}"
    if found.control is None:
        return f"{start}{strength} puts {share} of the unexplained range down to confounding."
    shapes = ", comparing the curves' shapes only" * found.scale
    if found.omitted:
        like = listing(found.omitted)
        return f"{start}A confounder as strong as {like} is {strength} ({share}){shapes}."
    return f"{start}The interval covers that of {found.control} from {strength} ({share}){shapes}."


def _strength(lam: float) -> str:
    return f"{lam:.3f}" if lam < 1.01 else f"{lam:.2f}" if lam < 100 else f"{lam:.3g}"


def _bounds_parts(bounds: Bounds) -> tuple[str, Cells, list[str]]:
    per_row = bounds.estimate.ndim == 2
    show = _formatter(bounds.ci_upper[0] - bounds.ci_lower[0], bounds.estimate)
    header = [*(["row"] * per_row), bounds.treatment, "estimate"]
    header += [f"Λ = {lam:g}" for lam in bounds.lambdas] + [
        f"ρ({lam:g})" for lam in bounds.lambdas if bounds.rho is not None
    ]
    present = np.argwhere(~np.isnan(bounds.estimate))
    lines = []
    for place in map(tuple, present[:MOST_LINES]):
        at = (slice(None), *place)
        mark = " *" if bounds.overlap[place] < POOR_OVERLAP else "  "
        line = [
            *map(str, place[:-1]),
            f"{bounds.t[place[-1]]:.5g}{mark}",
            show(bounds.estimate[place]),
        ]
        line += [
            f"{show(a)} to {show(b)}"
            for a, b in zip(bounds.ci_lower[at], bounds.ci_upper[at], strict=True)
        ]
        lines.append(
            line + ([] if bounds.rho is None else [f"{rho:.3f}" for rho in bounds.rho[at]])
        )

    outcome = bounds.outcome + (
        f" ({bounds.units[bounds.outcome]})" if bounds.outcome in bounds.units else ""
    )
    title = (
        f"{'Expected' if per_row else 'Average'} {outcome} by {bounds.treatment}, "
        f"with {level(bounds)} intervals "
        f"on the {'sharp ' * bounds.sharp}bounds{' (simulated data)' * bounds.simulated}"
    )
    notes = ["* poor overlap"] * any("*" in line[per_row] for line in lines)
    if len(present) > MOST_LINES:
        notes.append(f"{len(present) - MOST_LINES:,} more lines: use --out, or to_frame().")
    return title, [header, *lines], notes


def _parts(answer: Answer) -> tuple[str, Cells, list[str]]:
    """A headline, a table whose first line is its header, and the notes below it."""
    title = ""
    notes: list[str] = []
    table: Cells = []
    if isinstance(answer, Bounds):
        title, table, notes = _bounds_parts(answer)
    elif isinstance(answer, Effect):
        title, show = (
            effect_sentence(answer),
            _formatter(np.ptp(answer.estimate_ci), answer.estimate_ci),
        )
        table = [["Λ", "bounds on the change", f"{level(answer)} interval"]]
        figures = answer.lambdas, answer.lower, answer.upper, answer.ci_lower, answer.ci_upper
        table += [
            [f"{lam:g}", f"{show(a)} to {show(b)}", f"{show(c)} to {show(d)}"]
            for lam, a, b, c, d in zip(*figures, strict=True)
        ]
    elif isinstance(answer, Calibration):
        title = calibration_sentence(answer)
    return title, table, notes + [f"Warning: {notice['message']}" for notice in answer.warnings]


def aligned(table: Cells, *, left: bool = False) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    justify = str.ljust if left else str.rjust
    lines = ["   ".join(map(justify, line, widths)).rstrip() for line in table]
    return [lines[0], "─" * max(map(len, lines)), *lines[1:]]


def as_text(answer: Answer) -> str:
    title, table, notes = _parts(answer)
    return "\n".join([title, *(["", *aligned(table)] if table else []), *notes])


def as_html(answer: Answer) -> str:
    title, table, notes = _parts(answer)
    rows = "".join(
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line) + "</tr>"
        for tag, line in zip(["th"] + ["td"] * len(table), table, strict=False)
    )
    footer = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    return f"<div><p><b>{escape(title)}</b></p><table>{rows}</table>{footer}</div>"
