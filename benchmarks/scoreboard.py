"""The coverage study's scores as tables, a figure and a verdict."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.designs import FAMILIES, confounded

COVERAGE, PAPER_COVERAGE, PAPER_RMSE = 0.90, 0.93, 0.05
FALSE_ALARMS = 0.1
RMSE = {design.__name__: target for design, target in confounded.TARGETS.items()}


def summarise(scores):
    groups = scores.groupby(["design", "answer"], sort=False)
    table = groups.mean().assign(error=groups.coverage.sem(), rmse=np.sqrt(groups.mse.mean()))
    return table.assign(rmse_error=groups.mse.sem() / (2 * table.rmse))


def misses(table):
    """The last two families have no targets: to meet them would be to develop on them."""
    found = []
    for (design, answer), row in table.iterrows():
        paper, judged = design.startswith("paper"), answer in ("APO", "APO bounds", "sharp")
        if design in FAMILIES["populations"]:
            judged = answer != "effect"  # 30 single intervals say too little
        if not judged or design in FAMILIES["varied"] | FAMILIES["unseen"]:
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


def as_markdown(table):
    answers = table.index.unique("answer")
    lines = [f"| design | {' | '.join(answers)} | effect's bias; width | warned |"]
    lines.append("|---" * (len(answers) + 3) + "|")
    for design, rows in table.groupby("design", sort=False):
        rows = rows.droplevel("design")
        cells = [f"{row.rmse:.3f}, {row.coverage:.0%}" for row in rows.itertuples()]
        effect = rows.loc["effect"]
        cells += [f"{effect.bias:+.2f}; {effect.width:.2f}", f"{effect.warned:.0%}"]
        lines.append(f"| `{design}` | {' | '.join(cells)} |")
    return "\n".join(lines)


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
