"""Hidden confounding of a known strength. Here the truth is the causal one.

The dose is made of the covariates and a normal z. A hidden u = ±1 adds to the outcome, and is 1
with chance (1 + (1 - 1/Λ) lean(z)) / 2. As |lean| is at most 1 and averages 0, knowing u changes
the density of any dose by a factor between 1/Λ and Λ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from tests.support.processes import SHARED_DATA

LAMBDA, ROWS = 1.5, 2000
TUNNEL = SHARED_DATA / "light_tunnel.csv"


def mild(z):
    return 2 * ndtr(z) - 1


def worst(z):
    """Nearly all that Λ allows, at every dose."""
    return np.tanh(5 * z)


@dataclass(frozen=True)
class Hidden:
    data: pd.DataFrame
    dose: Callable  # z -> [row]: the dose that each row would get
    mean: Callable  # dose -> [row]: each row's potential outcome
    options: dict = field(default_factory=dict)  # of `fit`
    scale: str = "linear"  # of its slopes

    def local_slope(self):
        """E[w mean(T)] and E[w²] for each row, over even quantiles of z."""
        doses = np.array([self.dose(z) for z in ndtri((np.arange(400) + 0.5) / 400)])
        w = self.place(doses) - self.place(doses).mean(0)
        return (w * [self.mean(dose) for dose in doses]).mean(0), np.square(w).mean(0)

    def place(self, doses):
        return doses if self.scale == "linear" else np.log(doses)


def confounded(rng, x, dose, mean, lean=worst, spread=1.0, scale="linear", **options):
    z = rng.normal(size=len(x))
    u = np.where(rng.random(len(x)) < (1 + (1 - 1 / LAMBDA) * lean(z)) / 2, 1, -1)
    y = mean(dose(z)) + spread * (u + 0.5 * rng.normal(size=len(x)))
    return Hidden(x.assign(t=dose(z), y=y), dose, mean, options, scale)


def _normals(rng, rows=ROWS):
    """Three covariates, and their standardised sum."""
    x = rng.normal(size=(rows, 3))
    return pd.DataFrame(x).add_prefix("x"), x.sum(1) / 3**0.5


def _mixed(c, share):
    return lambda z: share**0.5 * c + (1 - share) ** 0.5 * z


def explained(rng, share, lean, rows=ROWS):
    """No effect. The covariates explain this share of the dose's variance."""
    x, c = _normals(rng, rows)
    return confounded(rng, x, _mixed(c, share), lambda d: c + 0 * d, lean)


def skewed(rng):
    """A log-normal dose, 90% explained, which acts by its logarithm."""
    x, c = _normals(rng)
    dose, mean = lambda z: np.exp(_mixed(c, 0.9)(z)), lambda d: c + 0.5 * np.log(d)
    return confounded(rng, x, dose, mean, scale="log-dose")


def heaped(rng):
    """No effect. A third of the doses are exactly 0."""
    x, c = _normals(rng)
    return confounded(rng, x, lambda z: (_mixed(c, 0.9)(z) + 0.43).clip(0), lambda d: c + 0 * d)


def fixed_effects(rng, units=50):
    """No effect. Each unit's own level is 95% of the dose."""
    unit, x = np.arange(ROWS) % units, rng.normal(size=ROWS)
    c = rng.normal(size=units)[unit]
    table = pd.DataFrame({"x0": x, "unit": [f"u{i}" for i in unit]})
    roles = {"covariates": ["x0", "unit"], "group": "unit"}
    return confounded(rng, table, _mixed(c, 0.95), lambda d: c + 0.5 * x + 0 * d, **roles)


def season(rng):
    """A curved effect. The time of year is 90% of the dose."""
    date, x = pd.date_range("2001", periods=ROWS), rng.normal(size=ROWS)
    c = 2**0.5 * np.cos(2 * np.pi * date.day_of_year.to_numpy() / 365.25)
    table = pd.DataFrame({"x0": x, "date": date})
    return confounded(rng, table, _mixed(c, 0.9), lambda d: c + 0.5 * x + np.tanh(d))


def uneven(rng):
    """No effect. The spread of the dose, and that of the outcome, differ from row to row."""
    x, c = _normals(rng)
    own, spread = 0.25 * np.exp(0.35 * x.x0.to_numpy()), np.exp(0.3 * x.x1.to_numpy())
    return confounded(rng, x, lambda z: c + own * z, lambda d: c + 0 * d, spread=spread)


def two_humps(rng):
    """No effect. Each row's dose lies a little above, or a little below, what is expected."""
    x, c = _normals(rng)
    return confounded(rng, x, lambda z: c + 0.3 * np.sign(z) + 0.06 * z, lambda d: c + 0 * d)


def coin(rng):
    """No effect on an outcome of 0 or 1, with 95% of the dose explained."""
    x, c = _normals(rng)
    trial = confounded(rng, x, _mixed(c, 0.95), lambda d: 0 * c * d)
    data = trial.data.assign(y=(trial.data.y + 0.5 * c > 0) * 1)
    return Hidden(data, trial.dose, lambda d: (ndtr(c + 2) + ndtr(c - 2)) / 2 + 0 * d)


def grouped(rng, groups=50):
    """No effect. Groups share a dose and an error, so the slope is learnt within them."""
    (x, c), group = _normals(rng), np.arange(ROWS) % groups
    level, error = (values[group] - values.mean() for values in rng.normal(size=(2, groups)))
    dose, roles = lambda z: 0.3 * c + level + 0.2 * z, {"covariates": list(x), "group": "group"}
    return confounded(rng, x.assign(group=group), dose, lambda d: c + error + 0 * d, **roles)


def light_tunnel(rng, covariates=("blue",)):
    """A real experiment, whose colours were set at random. Selection ties red to green.

    The truth is a cubic in the three colours, fitted to all the rows.
    """
    table = pd.read_csv(TUNNEL).rename(columns={"red": "t", "ir_1": "y"})
    physics = make_pipeline(StandardScaler(), PolynomialFeatures(3), LinearRegression())
    physics.fit(table[["t", "blue", "green"]], table.y)
    lean = np.sign(table.green - table.green.median()) * (2 * table.t.rank(pct=True) - 1)
    kept = table[rng.random(len(table)) < (1 + (1 - 1 / LAMBDA) * lean) / 4].reset_index()
    # Two points with the mean and variance of an even spread average a cubic over it exactly.
    greens = table.green.mean() + np.array([-1, 1]) * table.green.std()

    def mean(dose):
        rows = kept[["t", "blue", "green"]].assign(t=dose)
        cases = [rows] if "green" in covariates else [rows.assign(green=g) for g in greens]
        return np.mean([physics.predict(case) for case in cases], 0)

    def dose(z):
        return np.full(len(kept), table.t.quantile(ndtr(z)))

    return Hidden(kept[[*covariates, "t", "y"]], dose, mean)


DESIGNS = {
    **{
        f"{lean.__name__}_{share}": partial(explained, share=share / 100, lean=lean)
        for lean in (mild, worst)
        for share in (30, 90, 97)
    },
    **{
        f"hidden_{design.__name__}": design
        for design in (skewed, heaped, fixed_effects, season, uneven, two_humps, coin)
    },
}
if TUNNEL.exists():
    DESIGNS["tunnel"] = light_tunnel
    DESIGNS["tunnel_adjusted"] = partial(light_tunnel, covariates=("blue", "green"))
