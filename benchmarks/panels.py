"""Panels and grids: do the effect's interval and the local slope's hold, or else warn?"""

import numpy as np

import cmsm
from benchmarks.designs.panels import DESIGNS, WIDTHS
from benchmarks.means import Means
from benchmarks.measure import markdown

COVERAGE = 0.90
ANSWERS = ("effect", "local slope")


def score(name, seed, steps):
    """With 0 `steps`, the means are fitted alone."""
    trial = DESIGNS[name](np.random.default_rng(seed))
    options = trial.plain if name.endswith("_plain") else trial.declared
    doses = np.quantile(trial.data.t, [0.25, 0.75])
    if steps == 0:
        model = Means(trial.data, seed, **options)
        answers, warnings = [model.effect(*doses), model.local_slope()], model.warnings
    else:
        model = cmsm.fit(trial.data, "t", "y", seed=seed, config={"steps": steps}, **options)
        asked = model.effect_bounds(*doses, 1), model.slope_bounds(local=True, lambdas=1)
        answers, warnings = [(own.estimate, own.estimate_ci) for own in asked], asked[1].warnings
    warned = any(notice["code"] == "needs_fixed_effects" for notice in warnings)
    truths = np.diff(trial.curve(doses))[0], trial.slope
    return [
        {
            "design": name,
            "answer": answer,
            "mse": float(estimate - truth) ** 2,
            "width": float(high - low),
            "coverage": float(low <= truth <= high),
            "warned": float(warned),
            "safe": float(warned or low <= truth <= high),
        }
        for answer, (estimate, (low, high)), truth in zip(ANSWERS, answers, truths, strict=True)
    ]


def summarise(scores):
    table = scores.astype({"warned": float}).groupby(["design", "answer"], sort=False).mean()
    return table.assign(need=3.92 * np.sqrt(table.mse))


def misses(table):
    for (design, answer), row in table.iterrows():
        if row.safe < COVERAGE:
            yield f"{design}, {answer}: it holds or warns in only {row.safe:.1%}"
        if answer == "effect" and row.width > WIDTHS.get(design, np.inf):
            yield f"{design}, effect: width {row.width:.3g} is over {WIDTHS[design]}"


def as_markdown(table):
    lines = []
    for design, first in table.xs(ANSWERS[0], level="answer").iterrows():
        rows = [table.loc[design, answer] for answer in ANSWERS]
        cells = [f"{row.coverage:.0%}, {row.width:.3g} for {row.need:.3g}" for row in rows]
        safe = min(row.safe for row in rows)
        lines.append([f"`{design}`", *cells, f"{first.warned:.0%}", f"{safe:.0%}"])
    return markdown(["design", *ANSWERS, "warned", "held or warned"], lines)
