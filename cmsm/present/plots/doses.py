"""Where the doses lie, and where they are plausible."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cmsm.core.arrays import Floats
from cmsm.core.notices import POOR_OVERLAP
from cmsm.present.labels import Labels, titled
from cmsm.present.plots.style import INK, axes, finish, scale_doses, shades


def plot_overlap(
    labels: Labels, t: Floats, overlap: Floats, histogram: tuple[Floats, Floats], ax: Axes
) -> Axes:
    edges, shares = histogram
    axes(ax, labels)
    if len(shares):
        heights = 0.5 * shares / shares.max()
        ax.stairs(heights, edges, fill=True, color=shades(2)[0], label="Doses, to no scale")
    ax.plot(t, overlap, ".-", color=INK, label="Overlap")
    ax.axhline(POOR_OVERLAP, color="0.3", linewidth=0.8, linestyle=":", label="Poor below")
    ax.set_ylim(0, 1.03)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    scale_doses(ax, t)
    finish(ax, titled(labels, labels.treatment), "Rows for which the dose is plausible")
    return ax
