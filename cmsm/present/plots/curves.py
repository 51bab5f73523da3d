"""Curves with their bands."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from cmsm.core.arrays import Floats
from cmsm.core.errors import InputError
from cmsm.core.notices import POOR_OVERLAP
from cmsm.present.curves import Curves, intervals_of
from cmsm.present.labels import Labels, level, titled
from cmsm.present.plots.style import (
    ACCENT,
    INK,
    ROWS,
    axes,
    band,
    finish,
    lines,
    plain,
    scale_doses,
    shades,
)


def plot_curves(labels: Labels, curves: Curves, ax: Axes | None) -> Axes:
    ax = axes(ax, labels)
    order = np.argsort(curves.t)
    t = curves.t[order]
    arrays = (curves.estimate, curves.overlap, curves.ci_lower, curves.ci_upper)
    if curves.estimate.ndim == 1:
        arrays = tuple(np.expand_dims(values, -2) for values in arrays)  # type: ignore[assignment]
    present = np.flatnonzero(~np.isnan(arrays[0][:, 0]))
    rows = present[np.unique(np.linspace(0, len(present) - 1, len(ROWS)).round().astype(int))]
    estimate, overlap, low, high = (values[..., rows, :][..., order] for values in arrays)

    widest_first = np.argsort(-curves.lambdas)
    if len(rows) == 1:
        for index, shade in zip(widest_first, shades(len(widest_first)), strict=True):
            band(
                ax,
                t,
                low[index, 0],
                high[index, 0],
                color=shade,
                label=f"Λ = {curves.lambdas[index]:g}",
            )
        ax.plot(t, estimate[0], color=INK, marker="_" if len(t) == 1 else None, label="Estimate")
        title = intervals_of(labels, curves).replace(" ", "\n", curves.simultaneous)
    else:
        widest = widest_first[0]
        for index, (row, (colour, dashes)) in enumerate(zip(rows, ROWS, strict=False)):
            band(ax, t, low[widest, index], high[widest, index], color=colour, alpha=0.16)
            ax.plot(
                t,
                estimate[index],
                color=colour,
                linestyle=dashes,
                marker="_" if len(t) == 1 else None,
                label=f"Row {row}",
            )
        title = f"{level(labels)} at Λ = {curves.lambdas[widest]:g}"
        title += f"\n{len(rows)} of {len(present):,} rows" if len(rows) < len(present) else ""
    if (poor := overlap < POOR_OVERLAP).any():
        _mark(ax, np.broadcast_to(t, poor.shape)[poor], estimate[poor], "Poor overlap")
    scale_doses(ax, t)
    finish(ax, titled(labels, labels.treatment), titled(labels, labels.outcome), title)
    return ax


def plot_regimes(labels: Labels, by: str, regimes: Mapping[str, Curves], ax: Axes | None) -> Axes:
    """Bands at the least Λ only: wider ones would hide how the curves differ."""
    ax, first = axes(ax, labels), next(iter(regimes.values()))
    order, least = np.argsort(first.t), first.lambdas.argmin()
    t, poor_label = first.t[order], "Poor overlap"
    for (name, curves), (colour, dashes) in zip(regimes.items(), lines(len(regimes)), strict=True):
        low, high, estimate = curves.ci_lower[least], curves.ci_upper[least], curves.estimate[order]
        band(ax, t, low[order], high[order], color=colour, alpha=0.16)
        marker = "_" if len(t) == 1 else None
        ax.plot(t, estimate, color=colour, linestyle=dashes, marker=marker, label=plain(name))
    for curves in regimes.values():
        if (poor := curves.overlap < POOR_OVERLAP).any():
            _mark(ax, curves.t[poor], curves.estimate[poor], poor_label)
            poor_label = ""
    scale_doses(ax, t)
    title = f"{plain(by)}\n{level(labels)} at Λ = {first.lambdas[least]:g}"
    title += ",\nsimultaneous" * first.simultaneous
    finish(ax, titled(labels, labels.treatment), titled(labels, labels.outcome), title)
    return ax


def plot_difference(labels: Labels, curves: Curves, quantity: str, ax: Axes | None) -> Axes:
    ax = plot_curves(labels, curves, ax)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set_ylabel(quantity, parse_math=False)
    return ax


def plot_comparison(
    labels: Labels, curves: Curves, y: Floats, outside: Floats, name: str, ax: Axes | None
) -> Axes:
    ax, order = plot_curves(labels, curves, ax), np.argsort(curves.t)
    ax.plot(curves.t[order], y[order], ".--", color=ACCENT, markersize=3, label=plain(name))
    if (beyond := np.isin(curves.t, outside)).any():
        ax.plot(curves.t[beyond], y[beyond], "x", color=ACCENT, label="Outside at Λ = 1")
    finish(ax, ax.get_xlabel(), ax.get_ylabel(), intervals_of(labels, curves).replace(" ", "\n", 1))
    return ax


def _mark(ax: Axes, doses: Floats, values: Floats, label: str) -> None:
    ax.plot(doses, values, "o", color=INK, markerfacecolor="white", markersize=4, label=label)


def plot_rho(labels: Labels, curves: Curves, ax: Axes | None) -> Axes:
    if curves.rho is None:
        raise InputError("This answer has no ρ. Ask for it with rho=True (--rho).")
    ax, order = axes(ax, labels), np.argsort(curves.t)
    rho = curves.rho if curves.rho.ndim == 2 else np.nanmean(curves.rho, 1)
    for index, shade in zip(np.argsort(-curves.lambdas), shades(len(rho), 1.0, 0.45), strict=True):
        ax.plot(
            curves.t[order],
            rho[index, order],
            ".-",
            color=shade,
            label=f"Λ = {curves.lambdas[index]:g}",
        )
    scale_doses(ax, curves.t)
    finish(ax, titled(labels, labels.treatment), "ρ, the share of the unexplained range")
    return ax
