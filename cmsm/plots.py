"""Figures. Λ is told by lightness and rows by both colour and dashes, so all survive in grey."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from cmsm.card import ModelCard
from cmsm.display import level
from cmsm.errors import InputError
from cmsm.results import POOR_OVERLAP, Answer, Bounds, Effect

SIZE = (6.4, 4.2)
INK, ACCENT = "#10243e", "#D55E00"
ROWS = (("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", "-."), ("#CC79A7", ":"))  # Okabe and Ito


def plot_bounds(bounds: Bounds, ax: Axes | None) -> Axes:
    ax = _axes(ax, bounds)
    order = np.argsort(bounds.t)
    t = bounds.t[order]
    arrays = (bounds.estimate, bounds.overlap, bounds.ci_lower, bounds.ci_upper)
    if bounds.estimate.ndim == 1:
        arrays = tuple(np.expand_dims(values, -2) for values in arrays)  # type: ignore[assignment]
    present = np.flatnonzero(~np.isnan(arrays[0][:, 0]))
    rows = present[np.unique(np.linspace(0, len(present) - 1, len(ROWS)).round().astype(int))]
    estimate, overlap, low, high = (values[..., rows, :][..., order] for values in arrays)

    widest_first = np.argsort(-bounds.lambdas)
    if len(rows) == 1:
        for index, shade in zip(widest_first, _shades(len(widest_first)), strict=True):
            _band(
                ax,
                t,
                low[index, 0],
                high[index, 0],
                color=shade,
                label=f"Λ = {bounds.lambdas[index]:g}",
            )
        ax.plot(t, estimate[0], color=INK, marker="_" if len(t) == 1 else None, label="Estimate")
        title = f"{level(bounds)} intervals"
    else:
        widest = widest_first[0]
        for index, (row, (colour, dashes)) in enumerate(zip(rows, ROWS, strict=False)):
            _band(ax, t, low[widest, index], high[widest, index], color=colour, alpha=0.16)
            ax.plot(
                t,
                estimate[index],
                color=colour,
                linestyle=dashes,
                marker="_" if len(t) == 1 else None,
                label=f"Row {row}",
            )
        title = f"{level(bounds)} at Λ = {bounds.lambdas[widest]:g}"
        title += f"\n{len(rows)} of {len(present):,} rows" if len(rows) < len(present) else ""
    if (poor := overlap < POOR_OVERLAP).any():
        doses = np.broadcast_to(t, poor.shape)[poor]
        ax.plot(
            doses,
            estimate[poor],
            "o",
            color=INK,
            markerfacecolor="white",
            markersize=4,
            label="Poor overlap",
        )
    _scale_doses(ax, t)
    _finish(ax, _label(bounds, bounds.treatment), _label(bounds, bounds.outcome), title)
    return ax


def _scale_doses(ax: Axes, doses: NDArray[np.float64]) -> None:
    """Logarithmically, where half of them would be squeezed into a twentieth of the axis."""
    if doses.min() >= 0 and len(doses) > 4 and 0 < np.median(doses) < doses.max() / 20:
        if doses.min() > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(doses[doses > 0].min())))


def plot_rho(bounds: Bounds, ax: Axes | None) -> Axes:
    if bounds.rho is None:
        raise InputError("This answer has no ρ. Ask for it with rho=True (--rho).")
    ax, order = _axes(ax, bounds), np.argsort(bounds.t)
    rho = bounds.rho if bounds.rho.ndim == 2 else np.nanmean(bounds.rho, 1)
    for index, shade in zip(np.argsort(-bounds.lambdas), _shades(len(rho), 1.0, 0.45), strict=True):
        ax.plot(
            bounds.t[order],
            rho[index, order],
            ".-",
            color=shade,
            label=f"Λ = {bounds.lambdas[index]:g}",
        )
    _scale_doses(ax, bounds.t)
    _finish(ax, _label(bounds, bounds.treatment), "ρ, the share of the unexplained range")
    return ax


def plot_effect(effect: Effect, ax: Axes | None) -> Axes:
    ax = _axes(ax, effect)
    lambdas, order = np.unique([1.0, *effect.lambdas], return_index=True)
    starts = effect.estimate, effect.estimate, *effect.estimate_ci
    curves = effect.lower, effect.upper, effect.ci_lower, effect.ci_upper
    lower, upper, low, high = (
        np.array([s, *c])[order] for s, c in zip(starts, curves, strict=True)
    )
    light, dark = _shades(2)
    _band(ax, lambdas, low, high, color=light, label=f"{level(effect)} interval")
    _band(ax, lambdas, lower, upper, color=dark, label="Bounds")
    ax.axhline(effect.estimate, color=INK, label="Estimate")
    ax.axhline(effect.null_effect, color="0.3", linewidth=0.8)
    for value, name, face in (
        (effect.robustness, "Bounds reach", ACCENT),
        (effect.robustness_ci, "Interval reaches", "white"),
    ):
        if value is not None:
            label = f"{name} {effect.null_effect:g}\nat Λ = {value:.2f}"
            ax.plot(value, effect.null_effect, "o", color=ACCENT, markerfacecolor=face, label=label)
    if ax.get_xlim()[1] > 20:
        ax.set_xscale("log")
    change = f"Change in {_label(effect, effect.outcome)}\n"
    change += f"as {effect.treatment} goes from {effect.t0:g} to {effect.t1:g}"
    _finish(ax, "Strength of hidden confounding, Λ", change)
    return ax


def plot_fit(card: ModelCard, held_out: NDArray[np.float64]) -> Figure:
    outcomes = card.columns.outcomes
    figure = Figure(figsize=(8, 3.7 * len(outcomes)), layout="constrained")
    if card.simulated:
        figure.suptitle("Simulated data", fontsize="medium")
    panels = figure.subplots(len(outcomes), 2, squeeze=False)
    for (left, right), outcome, figures in zip(
        panels, outcomes, held_out.swapaxes(0, 1), strict=True
    ):
        observed, predicted, quantiles = figures
        fit = card.report.held_out[outcome.name]
        name = outcome.name + (f" ({outcome.units})" if outcome.units else "")
        left.plot(predicted, observed, ".", color=ROWS[0][0], alpha=0.3, markeredgewidth=0)
        left.axline((outcome.center,) * 2, slope=1, color=INK, linewidth=0.8)
        left.set_title(f"Held out: r² = {fit.r2:.2f}", fontsize="medium")
        _finish(left, f"Predicted {name}", f"Observed {name}")

        right.plot([0, 1], [0, 1], color=INK, linewidth=0.8)
        right.plot(np.sort(quantiles), np.linspace(0, 1, len(quantiles)), color=ROWS[0][0])
        right.set_title(f"90% predictive intervals hold {fit.coverage_90:.0%}", fontsize="medium")
        _finish(right, "Predicted quantile", "Share of rows below it")
    return figure


def _axes(ax: Axes | None, answer: Answer) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    if answer.simulated:
        ax.set_title("Simulated data", loc="right", fontsize="small", color="0.35")
    return ax


def _shades(count: int, first: float = 0.16, last: float = 0.6) -> list[tuple[float, ...]]:
    return [colormaps["Blues"](float(depth)) for depth in np.linspace(first, last, count)]


def _band(
    ax: Axes,
    x: NDArray[np.float64],
    low: NDArray[np.float64],
    high: NDArray[np.float64],
    **style: object,
) -> None:
    if len(x) == 1:
        ax.vlines(x, low, high, linewidth=14, **style)  # type: ignore[arg-type]
    else:
        ax.fill_between(x, low, high, linewidth=0, **style)  # type: ignore[arg-type]


def _label(answer: Answer, column: str) -> str:
    name = answer.long_names.get(column, column)
    return f"{name} ({answer.units[column]})" if column in answer.units else name


def _finish(ax: Axes, x: str, y: str, legend_title: str | None = None) -> None:
    ax.set_xlabel(x, parse_math=False)  # a column's name may hold dollar signs
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            title=legend_title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            alignment="left",
        )
