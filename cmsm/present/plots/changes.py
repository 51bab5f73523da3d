"""One number's bounds against Λ."""

import numpy as np
from matplotlib.axes import Axes

from cmsm.present.changes import Figures
from cmsm.present.labels import Labels, level
from cmsm.present.plots.style import ACCENT, INK, axes, band, finish, shades


def plot_change(labels: Labels, figures: Figures, quantity: str, ax: Axes | None) -> Axes:
    ax = axes(ax, labels)
    lambdas, order = np.unique([1.0, *figures.lambdas], return_index=True)
    starts = figures.estimate, figures.estimate, *figures.estimate_ci
    curves = figures.lower, figures.upper, figures.ci_lower, figures.ci_upper
    lower, upper, low, high = (
        np.array([s, *c])[order] for s, c in zip(starts, curves, strict=True)
    )
    light, dark = shades(2)
    band(ax, lambdas, low, high, color=light, label=f"{level(labels)} interval")
    band(ax, lambdas, lower, upper, color=dark, label="Bounds")
    ax.axhline(figures.estimate, color=INK, label="Estimate")
    ax.axhline(figures.null_effect, color="0.3", linewidth=0.8)
    for value, name, face in (
        (figures.robustness, "Bounds reach", ACCENT),
        (figures.robustness_ci, "Interval reaches", "white"),
    ):
        if value is not None:
            label = f"{name} {figures.null_effect:g}\nat Λ = {value:.2f}"
            ax.plot(
                value, figures.null_effect, "o", color=ACCENT, markerfacecolor=face, label=label
            )
    if ax.get_xlim()[1] > 20:
        ax.set_xscale("log")
    finish(ax, "Strength of hidden confounding, Λ", quantity)
    return ax
