"""The coverage study's scores as tables, a figure and a verdict."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.designs import FAMILIES, confounded

COVERAGE, PAPER_COVERAGE, PAPER_RMSE = 0.90, 0.93, 0.05
FALSE_ALARMS = 0.1
JUDGED = ("populations", "confounded", "ordinary")
CURVES = ("APO", "APO bounds", "sharp", "CAPO", "CAPO bounds")  # judged at each of many doses
SINGLES = ("effect", "slope", "shift", "contrast", "whole curve")  # one verdict for each data set
RMSE = {design.__name__: target for design, target in confounded.TARGETS.items()}


def summarise(scores):
    groups = scores.astype({"warned": float}).groupby(["design", "answer"], sort=False)
    table = groups.mean().assign(error=groups.coverage.sem(), rmse=np.sqrt(groups.mse.mean()))
    return table.assign(rmse_error=groups.mse.sem() / (2 * table.rmse))


def misses(table):
    """The last two families have no targets: to meet them would be to develop on them."""
    found = [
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


def _pooled(table):
    """Twenty single intervals say little of one design, so they are judged a family at a time."""
    families = {name: list(FAMILIES[name]) for name in JUDGED}
    for family, designs in (families | {"paper": ["paper", "paper_unconfounded"]}).items():
        means = table[table.index.isin(designs, "design")].groupby("answer").coverage.mean()
        for answer in means.index.intersection(["whole curve"] if family == "paper" else SINGLES):
            yield family, answer, means[answer], PAPER_COVERAGE if family == "paper" else COVERAGE


def as_markdown(table):
    parts = []
    for answers in (CURVES, SINGLES):
        last = "warned" if answers is CURVES else "effect's bias; width"
        lines = [f"| design | {' | '.join(answers)} | {last} |", "|---" * 7 + "|"]
        for design, rows in table.groupby("design", sort=False):
            rows = rows.droplevel("design")
            texts = [f"{rows.rmse[answer]:.3f}, {rows.coverage[answer]:.0%}" for answer in answers]
            effect = rows.loc["effect"]
            end = (
                f"{effect.warned:.0%}"
                if answers is CURVES
                else f"{effect.bias:+.2f}; {effect.width:.2f}"
            )
            lines.append(f"| `{design}` | {' | '.join(texts)} | {end} |")
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def draw(table, path):
    designs = table.index.unique("design")
    figure = Figure(figsize=(7, 0.9 + 0.3 * len(designs)), layout="constrained")
    ax = figure.subplots()
    styles = {"APO": ("#D55E00", "o"), "effect": ("#009E73", "D"), "CAPO": ("#0072B2", "s")}
    for index, (answer, (colour, marker)) in enumerate(styles.items()):
        rows = table.xs(answer, level="answer")
        places = np.arange(len(rows)) + 0.24 * (index - 1)
        style = {"fmt": marker, "color": colour, "markersize": 3.5, "linewidth": 1}
        ax.errorbar(100 * rows.coverage, places, xerr=100 * rows.error, label=answer, **style)
    ax.axvline(95, color="0.3", linewidth=0.8)
    ax.axvline(100 * COVERAGE, color="0.3", linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(designs)), designs)
    ax.set_ylim(len(designs) - 0.5, -0.5)
    ax.set_xlabel("Coverage of the 95% intervals at Λ = 1 (%), ± one standard error")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    figure.savefig(path, dpi=110)
