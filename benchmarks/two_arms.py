"""Two arms: do the intervals hold the effects, and are they as tight as DoubleML's?"""

import warnings

import numpy as np

from benchmarks.designs.arms import LAMBDA, sample, truths
from benchmarks.measure import markdown

COVERAGE, PEER = 0.90, 1.25
EFFECTS = {"effect": (None, "ATE"), "on the treated": ("treated", "ATTE")}
HIDDEN, ONE_SIDED = "arms_worst", "arms_earnings"
POINTS = 200


def score(name, fit, seed):
    """`fit` takes the data. With a hidden confounder, the sharp bounds at its Λ are judged."""
    data, drawn = sample(name, np.random.default_rng(seed))
    model, (means, on_treated) = fit(data), truths(name)
    asked = {"lambdas": LAMBDA, "sharp": True} if name == HIDDEN else {"lambdas": 1}
    lines = []

    def add(answer, truth, estimate, low, high):
        held = (low <= truth) & (truth <= high)
        figures = estimate - truth, (estimate - truth) ** 2, high - low, held
        means = zip(("bias", "mse", "width", "coverage"), map(np.mean, figures), strict=True)
        lines.append({"design": name, "answer": answer, **dict(means)})

    def judge(answer, truth, found):
        estimate = found.lower[0] if name == HIDDEN and answer in EFFECTS else found.estimate
        add(answer, truth, estimate, found.ci_lower[0], found.ci_upper[0])

    for (answer, (among, kind)), truth in zip(
        EFFECTS.items(), (means[1] - means[0], on_treated), strict=True
    ):
        judge(answer, truth, model.effect_bounds(among=among, **asked))
        if name != HIDDEN:
            add(f"{answer}, DoubleML", truth, *interactive_model(data, kind, seed))
    judge("APO", means, model.apo_bounds(**asked))
    judge("CAPO", drawn.means.T[:POINTS], model.capo_bounds(data[:POINTS], **asked))
    return lines


def interactive_model(data, kind, seed):
    """DoubleML's estimate and interval. Trees at their defaults overfit, and would be easy prey."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from threadpoolctl import threadpool_limits

    trees = {"max_depth": 3, "max_iter": 300, "early_stopping": True, "random_state": seed}
    outcome = (
        HistGradientBoostingClassifier if data.y.nunique() == 2 else HistGradientBoostingRegressor
    )
    np.random.seed(seed)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        learners = outcome(**trees), HistGradientBoostingClassifier(**trees)
        peer = DoubleMLIRM(DoubleMLData(data, "y", "t"), *learners, score=kind).fit()
    return peer.coef[0], *peer.confint().to_numpy()[0]


def summarise(scores):
    table = scores.groupby(["design", "answer"], sort=False).mean()
    return table.assign(rmse=np.sqrt(table.mse))


def misses(table):
    """Where most rows could never be treated, only the effect on the treated can be learnt."""
    found = []
    for (design, answer), row in table.iterrows():
        if "DoubleML" in answer or (design == ONE_SIDED and answer != "on the treated"):
            continue
        if row.coverage < COVERAGE and answer != "CAPO":
            found.append(f"{design}, {answer}: coverage {row.coverage:.1%} is under {COVERAGE:.0%}")
        if (peer := (design, f"{answer}, DoubleML")) in table.index:
            ratios = (row / table.loc[peer])[["rmse", "width"]]
            found += [
                f"{design}, {answer}: the {figure} is {ratio:.2f} times DoubleML's"
                for figure, ratio in ratios[ratios > PEER].items()
            ]
    return found


def as_markdown(table):
    names = ["design", "answer", "RMSE", "bias", "width", "coverage", "DoubleML's", "APO", "CAPO"]
    lines = []
    for (design, answer), row in table[table.index.isin(EFFECTS, "answer")].iterrows():
        own, peer = table.loc[design], f"{answer}, DoubleML"
        theirs = "{0.rmse:.3g}, {0.width:.3g}, {0.coverage:.0%}"
        figures = f"{row.rmse:.3g}", f"{row.bias:+.2g}", f"{row.width:.3g}", f"{row.coverage:.0%}"
        curves = (f"{own.coverage[curve]:.0%}" * (answer == "effect") for curve in names[-2:])
        beside = theirs.format(own.loc[peer]) if peer in own.index else ""
        lines.append([f"`{design}`", answer, *figures, beside, *curves])
    return markdown(names, lines)
