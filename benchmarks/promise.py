"""The promise: with hidden confounding within Λ, does the interval at Λ hold the causal truth?"""

import numpy as np

from benchmarks.designs.hidden import DESIGNS, LAMBDA
from benchmarks.measure import markdown

COVERAGE, WIDTH = 0.90, 2.0
QUESTIONS = ("local slope", "slope", "effect", "shift", "contrast", "APO", "whole curve")
OTHERS = ("CAPO, implausible", "CAPO", "local slope at Λ = 1", "effect, unwidened")
POINTS = 100


def score(name, model, trial):
    """One line for each question, with the share of its truths that the interval at Λ holds."""
    t, x, lambdas = trial.data.t.to_numpy(), trial.data[:POINTS], [1, LAMBDA]
    doses = np.unique(np.quantile(t, np.linspace(0.025, 0.975, 20)))
    means = np.column_stack([trial.mean(dose) for dose in doses])
    low, high = np.quantile(t, [0.25, 0.75])
    effects, step = trial.mean(high) - trial.mean(low), 0.3 * t.std()
    covariance, variance = trial.local_slope()

    def ask(question, truth, *arguments, **options):
        return question(*arguments, **options, lambdas=lambdas, null_effect=truth), truth

    inner, curve, upper = doses[1::3], means.mean(0), x.iloc[:, 0] > x.iloc[:, 0].median()
    slope = np.polyfit(trial.place(inner), curve[1::3], 1)[0]
    shift = {"shift": step} if trial.scale == "linear" else {"factor": 0.7}
    shifted = trial.mean(shift.get("factor", 1) * t + shift.get("shift", 0)) - trial.mean(t)
    halves = model.effect_bounds(low, high, lambdas, x.assign(half=upper), by="half")
    cases = {
        "local slope": ask(
            model.slope_bounds, covariance.sum() / variance.sum(), scale=trial.scale, local=True
        ),
        "slope": ask(model.slope_bounds, slope, inner, trial.scale),
        "effect": ask(model.effect_bounds, effects.mean(), low, high),
        "effect, unwidened": ask(model.effect_bounds, effects.mean(), low, high, widen=False),
        "shift": ask(model.shift_bounds, shifted.mean(), **shift),
        "contrast": (
            halves.contrast(1, 0),
            effects[:POINTS][upper].mean() - effects[:POINTS][~upper].mean(),
        ),
        "APO": (model.apo_bounds(doses, lambdas), curve),
        "whole curve": (model.apo_bounds(doses, lambdas, simultaneous=True), curve),
        "CAPO": (model.capo_bounds(x, doses, lambdas), means[:POINTS]),
    }
    cases["local slope at Λ = 1"], cases["CAPO, implausible"] = cases["local slope"], cases["CAPO"]

    local, lines = cases["local slope"][0], []
    run = np.ptp(trial.place([low, high])) * (local.upper[1] - local.lower[1])
    for question, (answer, truth) in cases.items():
        at = 0 if question.endswith("Λ = 1") else 1
        held = (answer.ci_lower[at] <= truth) & (truth <= answer.ci_upper[at])
        if question == "CAPO, implausible":
            held = held[answer.overlap == 0] if not answer.overlap.all() else np.array(np.nan)
        lines.append(
            {
                "design": name,
                "answer": question,
                "coverage": float(held.all() if question == "whole curve" else held.mean()),
                # The Λ at which the bounds reach the truth: with no effect, the robustness value.
                "robustness": getattr(answer, "robustness", np.nan) or np.inf,
                "width": np.mean(answer.upper[1] - answer.lower[1]) / run,
            }
        )
    return lines


def summarise(scores):
    groups = scores.groupby(["design", "answer"], sort=False)
    return groups[["coverage", "robustness", "width"]].mean().assign(noise=groups.robustness.sem())


def misses(table):
    """Two figures are reported without a limit; docs/validation.md says why."""
    found = []
    for (design, answer), row in table.iterrows():
        judged = answer in (*QUESTIONS, "CAPO, implausible")
        judged |= answer == "CAPO" and design.startswith(("mild", "tunnel"))
        judged |= (design, answer) == ("tunnel_adjusted", "local slope at Λ = 1")
        if judged and row.coverage < COVERAGE:
            found.append(f"{design}, {answer}: coverage {row.coverage:.1%} is under {COVERAGE:.0%}")
        if judged and row.robustness > LAMBDA + 2 * row.noise:
            found.append(f"{design}, {answer}: the robustness value is {row.robustness:.2f}")
        if answer == "effect" and row.width > WIDTH and design != "hidden_uneven":
            found.append(f"{design}: the effect's bounds are {row.width:.2f} times the local run")
        if (design, answer) == ("tunnel", "local slope at Λ = 1") and row.coverage > 1 - COVERAGE:
            found.append(f"{design}: the confounder does nothing, so this design shows nothing")
    return found


def as_markdown(table):
    robust = ("local slope", "slope", "effect", "shift", "effect, unwidened")
    held, needed = [], []
    for design in (name for name in DESIGNS if name in table.index):
        rows = table.loc[design]
        held.append(
            [
                f"`{design}`",
                *(f"{rows.coverage[q]:.0%}".replace("nan%", "none") for q in (*QUESTIONS, *OTHERS)),
            ]
        )
        figures = [*rows.robustness[list(robust)], rows.width["effect"]]
        needed.append([f"`{design}`", *(f"{figure:.2f}" for figure in figures)])
    tables = ((*QUESTIONS, *OTHERS), held), ((*robust, "width"), needed)
    return "\n\n".join(markdown(["design", *names], lines) for names, lines in tables)
