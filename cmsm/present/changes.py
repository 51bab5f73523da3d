"""One number with its bounds, such as an effect, in words and as a table."""

from typing import NamedTuple

import numpy as np

from cmsm.core.arrays import Floats
from cmsm.present.labels import Labels, amount, level
from cmsm.present.text import Lines, formatter, strength


class Figures(NamedTuple):
    null_effect: float
    lambdas: Floats
    estimate: float
    estimate_ci: tuple[float, float]
    lower: Floats  # [lambda], as are the next three
    upper: Floats
    ci_lower: Floats
    ci_upper: Floats
    robustness: float | None
    robustness_ci: float | None


def movement(labels: Labels, figures: Figures) -> str:
    """As in "raises y by 2.0 K (95%: 1.5 to 2.5)"."""
    show = formatter(np.ptp(figures.estimate_ci), figures.estimate_ci)
    sign = -1 if figures.estimate < 0 else 1
    low, high = sorted(sign * end for end in figures.estimate_ci)
    return (
        f"{'lowers' if sign < 0 else 'raises'} {labels.outcome} by "
        f"{amount(labels, labels.outcome, show(abs(figures.estimate)))} "
        f"({level(labels)}: {show(low)} to {show(high)})"
    )


def threat(figures: Figures) -> str:
    null = figures.null_effect
    feat = "explain that away" if null == 0 else f"bring the change to {null:g}"
    if figures.robustness is None:
        words = f"No hidden confounding up to Λ = 1e6 could {feat}"
    else:
        words = f"Hidden confounding of {strength(figures.robustness)} could {feat}"
    if figures.robustness_ci == 1:
        words += "; so could sampling error alone"
    elif figures.robustness_ci is not None:
        words += f"; allowing for sampling error, so could {strength(figures.robustness_ci)}"
    return f"{words}."


def table(labels: Labels, figures: Figures) -> Lines:
    show = formatter(np.ptp(figures.estimate_ci), figures.estimate_ci)
    columns = figures.lambdas, figures.lower, figures.upper, figures.ci_lower, figures.ci_upper
    return [["Λ", "bounds on the change", f"{level(labels)} interval"]] + [
        [f"{lam:g}", f"{show(a)} to {show(b)}", f"{show(c)} to {show(d)}"]
        for lam, a, b, c, d in zip(*columns, strict=True)
    ]
