"""The coverage study: do the 95% intervals hold the analytic bounds as often as they claim?"""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

import cmsm
from benchmarks.designs import DESIGNS
from cmsm.parallel import allowed_cores

LAMBDAS = [1.0, 1.6]
COVERAGE, PAPER_COVERAGE, PAPER_RMSE = 0.90, 0.93, 0.05


@cache
def true_apo(name):
    return DESIGNS[name].apo(LAMBDAS)


def replicate(name, seed):
    """Fit one data set with the defaults, and score it at each Λ."""
    design = DESIGNS[name]
    ensemble = cmsm.fit(design.sample(seed), "t", "y", seed=seed, progress=False, **design.options)
    x = design.points(seed)
    answers = {
        "CAPO": (ensemble.capo_bounds(x, design.doses, LAMBDAS), design.capo(x, LAMBDAS)),
        "APO": (ensemble.apo_bounds(design.doses, LAMBDAS), true_apo(name)),
    }
    scores = []
    for target, (bounds, (lower, upper)) in answers.items():
        for i, lam in enumerate(LAMBDAS):
            errors = np.stack([bounds.lower[i] - lower[i], bounds.upper[i] - upper[i]])
            covered = (bounds.ci_lower[i] <= lower[i]) & (upper[i] <= bounds.ci_upper[i])
            width = bounds.ci_upper[i] - bounds.ci_lower[i]
            figures = errors.mean(), np.square(errors).mean(), width.mean(), covered.mean()
            scores.append((name, target, lam, *figures))
    return scores


def summarise(scores):
    keys = ["design", "target", "Λ"]
    frame = pd.DataFrame(scores, columns=[*keys, "bias", "mse", "width", "coverage"])
    groups = frame.groupby(keys, sort=False)
    table = groups.mean().assign(error=groups.coverage.sem()).reset_index()
    paper = table.design.str.startswith("Paper")
    table["rmse"] = np.sqrt(table.mse)
    table["met"] = (table.coverage >= np.where(paper, PAPER_COVERAGE, COVERAGE)) & (
        ~paper | (table.rmse <= PAPER_RMSE)
    )
    return table


def draw(table, path):
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    ax = figure.subplots()
    for index, ((target, lam), rows) in enumerate(table.groupby(["target", "Λ"], sort=False)):
        ax.errorbar(
            100 * rows.coverage,
            np.arange(len(rows)) + 0.17 * (index - 1.5),
            xerr=100 * rows.error,
            fmt="o" if lam == 1 else "s",
            color="#0072B2" if target == "CAPO" else "#D55E00",
            markerfacecolor=None if lam == 1 else "white",
            markersize=5,
            label=f"{target}, Λ = {lam:g}",
        )
    ax.axvline(95, color="0.3", linewidth=0.8)
    ax.axvline(100 * COVERAGE, color="0.3", linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(DESIGNS)), DESIGNS)
    ax.invert_yaxis()
    ax.set_xlabel("Coverage of the 95% intervals (%), ± one standard error")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    figure.savefig(path, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=30)
    parser.add_argument("--figure", type=Path, default=Path("docs/images/coverage.png"))
    arguments = parser.parse_args()
    jobs = [(name, seed) for name in DESIGNS for seed in range(arguments.data_sets)]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(allowed_cores(), spawn, torch.set_num_threads, (1,)) as pool:
        results = pool.map(replicate, *zip(*jobs, strict=True))
        table = summarise([score for scores in results for score in scores])

    print("| data | target | Λ | bias | RMSE | width | coverage |\n" + "|---" * 7 + "|")
    for row in table.itertuples():
        print(
            f"| {row.design} | {row.target} | {row.Λ:g} | {row.bias:+.3f} | {row.rmse:.3f} "
            f"| {row.width:.2f} | {row.coverage:.1%} ± {row.error:.1%} |"
            + " MISSED"
            * (not row.met)
        )
    draw(table, arguments.figure)
    sys.exit(0 if table.met.all() else 1)


if __name__ == "__main__":
    main()
