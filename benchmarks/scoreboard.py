"""The coverage study's scores as tables, a figure and a verdict."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.designs import DESIGNS, FAMILIES, confounded, ordinary
from benchmarks.measure import markdown

COVERAGE, PAPER_COVERAGE, PAPER_RMSE = 0.90, 0.93, 0.05
FALSE_ALARMS = 0.1
OVERALL_COVERAGE, USUAL_WASTE, MOST_WASTE = 0.93, 1.25, 2.0  # of the effect
JUDGED = ("populations", "confounded", "ordinary")
CURVES = ("APO", "APO bounds", "sharp", "CAPO", "CAPO bounds")  # judged at each of many doses
SINGLES = ("effect", "slope", "shift", "contrast", "whole curve")  # one verdict for each data set
RMSE = {design.__name__: target for design, target in confounded.TARGETS.items()}
WIDTHS = {design.__name__: limit for design, limit in ordinary.WIDTHS.items()}


def summarise(scores):
    groups = scores.astype({"warned": float}).groupby(["design", "answer"], sort=False)
    table = groups.mean().assign(error=groups.coverage.sem(), rmse=np.sqrt(groups.mse.mean()))
    # The waste is the width over what a 95% interval needs.
    return table.assign(worst=np.sqrt(groups.mse.max()), waste=table.width / (3.92 * table.rmse))


def misses(table):
    """Of the last two families, only the effect is judged."""
    found = [*_of_effects(table.xs("effect", level="answer"))]
    found += [
        f"{design}, {answer}: coverage {coverage:.1%} is under {least:.0%}"
        for design, answer, coverage, least in _pooled(table)
        if coverage < least
    ]
    for (design, answer), row in table.iterrows():
        paper = design.startswith("paper")
        judged = CURVES if design in FAMILIES["populations"] else CURVES[:3]
        if answer not in judged or not any(design in FAMILIES[name] for name in JUDGED):
            continue
        least = PAPER_COVERAGE if paper else COVERAGE
        most = PAPER_RMSE if paper else RMSE.get(design, np.inf) if answer == "APO" else np.inf
        if row.coverage < least:
            found.append(f"{design}, {answer}: coverage {row.coverage:.1%} is under {least:.0%}")
        if row.rmse > most:
            found.append(f"{design}, {answer}: RMSE {row.rmse:.4f} is over {most}")
        if answer == "APO" and row.warned > FALSE_ALARMS:
            found.append(f"{design}: {row.warned:.0%} of the fits warn of residual confounding")
    return found


def _of_effects(effects):
    for design, row in effects.iterrows():
        if row.coverage < COVERAGE:
            yield f"{design}, effect: coverage {row.coverage:.1%} is under {COVERAGE:.0%}"
        if row.width > WIDTHS.get(design, np.inf):
            yield f"{design}, effect: width {row.width:.3g} is over {WIDTHS[design]}"
        if row.waste > MOST_WASTE:
            yield f"{design}, effect: {row.waste:.2f} times as wide as it need be"
    if len(effects) == len(DESIGNS):
        if (waste := effects.waste.median()) > USUAL_WASTE:
            yield f"The median effect's interval is {waste:.2f} times as wide as it need be"
        if (coverage := effects.coverage.mean()) < OVERALL_COVERAGE:
            yield f"The effects' coverage, {coverage:.1%}, is under {OVERALL_COVERAGE:.0%}"


def _pooled(table):
    """Twenty single intervals say little of one design, so they are judged a family at a time."""
    families = {name: list(FAMILIES[name]) for name in JUDGED}
    for family, designs in (families | {"paper": ["paper", "paper_unconfounded"]}).items():
        means = table[table.index.isin(designs, "design")].groupby("answer").coverage.mean()
        for answer in means.index.intersection(["whole curve"] if family == "paper" else SINGLES):
            yield family, answer, means[answer], PAPER_COVERAGE if family == "paper" else COVERAGE


def as_markdown(table):
    columns = {
        CURVES: {"warned": "{0.warned:.0%}"},
        SINGLES[1:]: {},
        SINGLES[:1]: {
            "bias": "{0.bias:+.2g}",
            "worst": "{0.worst:.2g}",
            "width": "{0.width:.3g}",
            "over need": "{0.waste:.2f}",
        },
    }
    parts, effects = [], table.xs("effect", level="answer")
    for answers, more in columns.items():
        lines = []
        for design, effect in effects.iterrows():
            rows = (table.loc[design, answer] for answer in answers)
            texts = [f"{row.rmse:.3f}, {row.coverage:.0%}" for row in rows]
            lines.append([f"`{design}`", *texts, *(text.format(effect) for text in more.values())])
        parts.append(markdown(["design", *answers, *more], lines))
    waste, coverage = effects.waste.median(), effects.coverage.mean()
    return "\n\n".join([*parts, f"Median over need: {waste:.2f}. Coverage: {coverage:.1%}."])


def draw(measured, hidden, path):
    """One dot for each design, by the kind of answer. `hidden` is the promise's table."""
    panels = {
        "All confounders measured": (
            measured,
            {
                "effect": "An effect",
                "slope": "A slope",
                "shift": "A shift",
                "contrast": "A contrast of groups",
                "APO": "The curve, at one dose",
                "whole curve": "The whole curve",
                "APO bounds": "The curve's bounds",
                "CAPO": "One row's curve",
            },
        ),
        "One hidden, within Λ": (
            hidden.drop("tunnel_adjusted", level="design"),
            {
                "local slope": "The local slope",
                "effect": "An effect",
                "shift": "A shift",
                "whole curve": "The whole curve",
                "CAPO": "One row's curve",
                "effect, unwidened": "An effect, with --no-widen",
                "local slope at Λ = 1": "The local slope, at Λ = 1",
            },
        ),
    }
    figure, rng = Figure(figsize=(7, 6), layout="constrained"), np.random.default_rng(0)
    axes = figure.subplots(2, sharex=True, height_ratios=[len(n) for _, n in panels.values()])
    for ax, (title, (table, names)) in zip(axes, panels.items(), strict=True):
        for place, answer in enumerate(names):
            shares = table.xs(answer, level="answer").coverage.to_numpy()
            colours = np.where(shares < COVERAGE, "#D55E00", "#0072B2")
            ax.scatter(100 * shares, place + rng.uniform(-0.3, 0.3, len(shares)), 12, colours)
        ax.axvline(95, color="0.3", linewidth=0.8)
        ax.set_yticks(range(len(names)), names.values())
        ax.set_ylim(len(names) - 0.5, -0.5)
        ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("How often the 95% interval holds the truth (%), in each design")
    figure.savefig(path, dpi=110)
