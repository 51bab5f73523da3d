"""The paper's synthetic figures: causal uncertainty alone, then with statistical uncertainty."""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import cmsm
from cmsm.present.plots.style import ROWS

TRUTH = cmsm.simulate.DoseResponse()
LAMBDAS = [1, 1.1, 1.2, 1.6]
X, T = np.linspace(0.15, 1.95, 73), np.linspace(0, 1, 21)
SHOWN = (0, 10, 20)  # t = 0, 0.5 and 1
FIGURE = "docs/images/synthetic.png"


def within(lam):
    """Where 1/Λ <= λ* <= Λ for both values of u: [x, t]."""
    ratios = TRUTH.true_lambda(X[:, None, None], T[:, None], [0, 1])
    return (np.abs(np.log(ratios)) <= np.log(lam)).all(2)


def draw_capo(ax, estimate, low, high, lam):
    truth = TRUTH.capo(X[:, None], T)
    for j, (colour, _) in zip(SHOWN, ROWS, strict=False):
        ax.fill_between(X, low[:, j], high[:, j], color=colour, alpha=0.25, linewidth=0)
        ax.plot(X, estimate[:, j], color=colour, linestyle="--", linewidth=1)
        ax.plot(X, truth[:, j], color=colour, linewidth=0.7)
        ax.plot(X, np.where(within(lam)[:, j], truth[:, j], np.nan), color=colour, linewidth=2.4)
    ax.set(xlabel="x", ylim=(-0.1, 2.3))


def main():
    large, small = (cmsm.fit(TRUTH.sample(rows), "t", "y") for rows in (100_000, 1000))
    many, few = (model.capo_bounds({"x": X}, T, LAMBDAS, widen=False) for model in (large, small))
    truth = TRUTH.capo(X[:, None], T)
    exact = TRUTH.capo_bounds(X[:, None], T, LAMBDAS)

    print(
        "| Λ | points with λ* within Λ | analytic bounds | bounds, 100,000 rows "
        "| intervals, 100,000 rows | intervals, 1,000 rows |"
    )
    print("|---" * 6 + "|")
    bands = (
        exact,
        (many.lower, many.upper),
        (many.ci_lower, many.ci_upper),
        (few.ci_lower, few.ci_upper),
    )
    for i, lam in enumerate(LAMBDAS[1:], 1):
        shares = [
            ((low[i] <= truth) & (truth <= high[i]))[within(lam)].mean() for low, high in bands
        ]
        print(
            f"| {lam} | {within(lam).mean():.0%} | "
            + " | ".join(f"{share:.1%}" for share in shares)
            + " |"
        )
    errors = np.subtract((many.lower, many.upper), exact)[:, -1][..., T >= 0.1]
    rmse = np.sqrt(np.square(errors).mean())
    print(f"\nRMSE of the bounds at Λ = 1.6, 100,000 rows: {rmse:.4f} (limit 0.015)")

    figure = Figure(figsize=(10, 6.2), layout="constrained")
    top, bottom = figure.subfigures(2)
    top.suptitle("Simulated data, 100,000 rows: CAPO bounds")
    bottom.suptitle("Simulated data, 1,000 rows: 95% intervals at Λ = 1.6")
    for i, ax in enumerate(top.subplots(1, 4, sharey=True)):
        draw_capo(ax, many.estimate, many.lower[i], many.upper[i], LAMBDAS[i])
        ax.set(title=f"Λ = {LAMBDAS[i]}", ylabel="" if i else "y")
    left, right, key = bottom.subplots(1, 3, width_ratios=(3, 3, 2))
    apo = small.apo_bounds(T, 1.6, widen=False)
    left.fill_between(T, apo.ci_lower[0], apo.ci_upper[0], color="0.85")
    left.plot(T, apo.estimate, "k--", T, TRUTH.apo(T), "k", linewidth=1)
    left.set(title="APO", xlabel="t", ylabel="y")
    draw_capo(right, few.estimate, few.ci_lower[-1], few.ci_upper[-1], 1.6)
    right.set_title("CAPO")
    styles = {
        f"t = {T[j]:g}": {"color": colour} for j, (colour, _) in zip(SHOWN, ROWS, strict=False)
    }
    styles |= {
        "Estimate": {"linestyle": "--"},
        "Truth": {"linewidth": 0.7},
        "Truth, where λ* is within Λ": {"linewidth": 2.4},
    }
    key.legend(
        [Line2D([], [], **{"color": "k"} | style) for style in styles.values()],
        styles,
        loc="center",
        frameon=False,
    )
    key.axis("off")
    figure.savefig(FIGURE, dpi=110)
    sys.exit(0 if rmse <= 0.015 else 1)


if __name__ == "__main__":
    main()
