"""One number with its bounds, such as an effect, in words and as a table."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.data.table import Grid
from cmsm.present.labels import Labels, amount, level
from cmsm.present.text import MOST_LINES, Lines, formatter, span, strength


class Figures(NamedTuple):
    """Where there is one for each row, all after `lambdas` have a last axis of rows."""

    null_effect: float
    lambdas: Floats
    estimate: Any
    estimate_ci: Any  # (low, high)
    lower: Floats  # [lambda], as are the next three
    upper: Floats
    ci_lower: Floats
    ci_upper: Floats
    robustness: Any
    robustness_ci: Any


class Quantity(NamedTuple):
    """What the number is."""

    noun: str
    name: str
    condition: str
    units: str | None

    @property
    def title(self) -> str:
        units = f" ({self.units})" if self.units not in (None, "1") else ""
        return f"{self.name}{units}\n{self.condition}"


def change_in(labels: Labels, condition: str) -> Quantity:
    outcome = labels.long_names.get(labels.outcome, labels.outcome)
    return Quantity("change", f"Change in {outcome}", condition, labels.units.get(labels.outcome))


def value(labels: Labels, figures: Figures) -> str:
    """As in "-2.0 (95%: -2.5 to -1.5)"."""
    show = _formatter(figures)
    return f"{show(figures.estimate)} ({level(labels)}: {span(show, *figures.estimate_ci)})"


def movement(labels: Labels, figures: Figures) -> str:
    """As in "raises y by 2.0 K (95%: 1.5 to 2.5)"."""
    size, interval = _size(labels, figures)
    verb = "lowers" if figures.estimate < 0 else "raises"
    return f"{verb} {labels.outcome} by {amount(labels, labels.outcome, size)} {interval}"


def difference(labels: Labels, figures: Figures) -> str:
    """As in "2.0 (95%: 1.5 to 2.5) lower"."""
    return " ".join([*_size(labels, figures), "lower" if figures.estimate < 0 else "higher"])


def threat(figures: Figures) -> str:
    null = figures.null_effect
    feat = "explain that away" if null == 0 else f"bring that to {null:g}"
    if figures.robustness is None:
        words = f"No hidden confounding up to Λ = 1e6 could {feat}"
    else:
        words = f"Hidden confounding of {strength(figures.robustness)} could {feat}"
    if figures.robustness_ci == 1:
        words += "; so could sampling error alone"
    elif figures.robustness_ci is not None:
        words += f"; allowing for sampling error, so could {strength(figures.robustness_ci)}"
    return f"{words}."


def of_rows(labels: Labels, figures: Figures, quantity: Quantity, grid: Grid | None) -> str:
    null, (low, high), show = figures.null_effect, figures.estimate_ci, _formatter(figures)
    present = figures.estimate[~np.isnan(figures.estimate)]
    words = (
        f"{quantity.name} {quantity.condition}: from {span(show, present.min(), present.max())} "
        f"across {len(present):,} {'cells' if grid else 'rows'}. The {level(labels)} interval is "
        f"above {null:g} in {np.sum(low > null):,} and below it in {np.sum(high < null):,}"
    )
    clear = figures.robustness_ci[(low > null) | (high < null)]
    if not len(clear):
        return f"{words}."
    middle = min(float(np.quantile(clear, 0.5, method="lower")), 1e6)
    return f"{words}; half of those withstand hidden confounding of {strength(middle)}."


def table(labels: Labels, figures: Figures, noun: str) -> Lines:
    show = _formatter(figures)
    columns = figures.lambdas, figures.lower, figures.upper, figures.ci_lower, figures.ci_upper
    return [["Λ", f"bounds on the {noun}", f"{level(labels)} interval"]] + [
        [f"{lam:g}", span(show, a, b), span(show, c, d)]
        for lam, a, b, c, d in zip(*columns, strict=True)
    ]


def regimes_table(labels: Labels, by: str, regimes: Mapping[str, Figures]) -> Lines:
    ends = np.array([figures.estimate_ci for figures in regimes.values()])
    show, lambdas = formatter(np.ptp(ends, axis=1), ends), next(iter(regimes.values())).lambdas
    header = [by, "estimate", *(f"{level(labels)} at Λ = {lam:g}" for lam in lambdas), "robustness"]
    return [header] + [
        [
            name,
            show(figures.estimate),
            *(span(show, *ends) for ends in zip(figures.ci_lower, figures.ci_upper, strict=True)),
            strength(figures.robustness) if np.isfinite(figures.robustness or np.inf) else "none",
        ]
        for name, figures in regimes.items()
    ]


def rows_table(labels: Labels, figures: Figures, grid: Grid | None) -> tuple[Lines, list[str]]:
    """The first few, and a note of the rest."""
    present = np.flatnonzero(~np.isnan(figures.estimate)).tolist()
    shown = {
        grid.describe(row) if grid else str(row): Figures(
            figures.null_effect,
            figures.lambdas,
            *(np.asarray(part).take(row, -1) for part in tuple(figures)[2:]),
        )
        for row in present[: MOST_LINES // 4]
    }
    more = f"{len(present) - len(shown):,} more lines: use --out, or to_frame()."
    return regimes_table(labels, "cell" if grid else "row", shown), [more] * (
        len(shown) < len(present)
    )


def _formatter(figures: Figures) -> Callable[[float], str]:
    return formatter(np.ptp(figures.estimate_ci, axis=0), figures.estimate_ci)


def _size(labels: Labels, figures: Figures) -> tuple[str, str]:
    """The estimate without its sign, and its interval on the same side."""
    show, sign = _formatter(figures), -1 if figures.estimate < 0 else 1
    low, high = sorted(sign * end for end in figures.estimate_ci)
    return show(abs(figures.estimate)), f"({level(labels)}: {span(show, low, high)})"
