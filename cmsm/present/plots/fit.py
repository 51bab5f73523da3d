"""How well a model predicts rows that it never saw."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from cmsm.core.card import ModelCard
from cmsm.present.plots.style import INK, NARROW, ROWS, finish


def plot_fit(
    card: ModelCard,
    held_out: NDArray[np.float64],
    only: list[int] | None = None,
    narrow: bool = False,
) -> Figure:
    """Of all the outcomes, or `only` some. A `narrow` figure has one panel above the other."""
    only = only or list(range(len(card.columns.outcomes)))
    outcomes, held_out = [card.columns.outcomes[index] for index in only], held_out[:, only]
    size = (NARROW[0], 6 * len(only)) if narrow else (8, 3.7 * len(only))
    figure = Figure(figsize=size, layout="constrained")
    if card.simulated:
        figure.suptitle("Simulated data", fontsize="medium")
    panels = figure.subplots(len(only) * (1 + narrow), 2 - narrow, squeeze=False).reshape(-1, 2)
    for (left, right), outcome, figures in zip(
        panels, outcomes, held_out.swapaxes(0, 1), strict=True
    ):
        observed, predicted, quantiles = figures
        fit = card.report.held_out[outcome.name]
        name = outcome.name + (f" ({outcome.units})" if outcome.units else "")
        left.plot(predicted, observed, ".", color=ROWS[0][0], alpha=0.3, markeredgewidth=0)
        left.axline((outcome.center,) * 2, slope=1, color=INK, linewidth=0.8)
        left.set_title(f"Held out: r² = {fit.r2:.2f}", fontsize="medium")
        finish(left, f"Predicted {name}", f"Observed {name}")

        right.plot([0, 1], [0, 1], color=INK, linewidth=0.8)
        right.plot(np.sort(quantiles), np.linspace(0, 1, len(quantiles)), color=ROWS[0][0])
        right.set_title(f"90% predictive intervals hold {fit.coverage_90:.0%}", fontsize="medium")
        finish(right, "Predicted quantile", "Share of rows below it")
    return figure
