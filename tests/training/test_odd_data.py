"""Data at the edges of what the search for terms can meet. In each, y rises by 2 for each t."""

import numpy as np
import pandas as pd
import pytest

from tests.support.samples import linear, quick_fit

RNG = np.random.default_rng(0)
DATA = linear(600)
NOISE = DATA.y - 2 * DATA.t - DATA.x
DAYS = pd.Series(pd.date_range("2001-01-01", periods=600, freq="17h"))


def dosed(t):
    return DATA.assign(t=t, y=2 * t + DATA.x + NOISE)


def unconfounded(**covariates):
    return pd.DataFrame({**covariates, "t": DATA.t, "y": 2 * DATA.t + NOISE})


def in_groups(rows, size):
    return linear(rows).assign(g=np.arange(rows) // size)


CASES = {
    "thirty rows": (DATA[:30], {}),
    "more covariates than rows": (
        DATA[:60].join(pd.DataFrame(RNG.normal(size=(60, 90))).add_prefix("z")),
        {},
    ),
    "only a constant": (unconfounded(c=1.0), {}),
    "only a flag": (unconfounded(c=DATA.index % 2), {}),
    "only a category": (unconfounded(c=RNG.choice(list("abc"), 600)), {}),
    "a flag that is set once": (DATA.assign(c=DATA.index == 5), {}),
    "copies of a covariate": (DATA.assign(a=DATA.x, b=-2 * DATA.x, c=DATA.x + 1e-9 * NOISE), {}),
    "a wild covariate": (DATA.assign(c=np.where(DATA.index == 1, 1e250, RNG.normal(size=600))), {}),
    "a covariate over 30 magnitudes": (DATA.assign(c=np.exp(12 * RNG.normal(size=600))), {}),
    "two tight clusters": (DATA.assign(c=DATA.index % 2 + 1e-7 * RNG.normal(size=600)), {}),
    "three doses": (dosed(DATA.t.round().clip(-1, 1)), {}),
    "nearly all doses zero": (dosed(DATA.t.abs() * (DATA.index % 25 == 0)), {}),
    "heaps at both ends": (dosed(DATA.t.clip(-1, 1)), {}),
    "a heap in the middle": (dosed(DATA.t * (DATA.index % 3 > 0)), {}),
    "doses skewed to the left": (dosed(2 - np.exp(DATA.t)), {}),
    "Cauchy doses": (dosed(pd.Series(RNG.standard_cauchy(600))), {}),
    "no noise": (DATA.assign(y=2 * DATA.t + np.sin(DATA.x)), {}),
    "missing dates": (DATA.assign(day=DAYS.mask(DATA.index % 9 == 0)), {}),
    "dates at one hour of two days": (DATA.assign(day=DAYS[DATA.index % 2 * 24].to_numpy()), {}),
    "one place": (DATA.assign(lat=10.0, lon=20.0), {"position": ["lat", "lon"]}),
    "two longitudes": (DATA.assign(lon=DATA.index % 2 * 180.0), {"position": "lon"}),
    "the poles": (
        DATA.assign(lat=RNG.choice([-90.0, 89.9, 90], 600), lon=RNG.uniform(0, 360, 600)),
        {"position": ["lat", "lon"]},
    ),
    "very uneven weights": (DATA.assign(w=np.exp(1.5 * RNG.normal(size=600))), {"weight": "w"}),
    "groups of one": (in_groups(600, 1), {"group": "g"}),
    "five huge groups": (in_groups(25_000, 5000), {"group": "g"}),
    "units of two rows": (in_groups(600, 2), {"group": "g", "covariates": ["x", "g"]}),
}


@pytest.mark.parametrize(("data", "options"), CASES.values(), ids=CASES)
@pytest.mark.slow
def test_the_effect_is_found_and_every_figure_is_finite(data, options):
    model = quick_fit(data, "t", "y", members=20, steps=5, **options)
    effect = model.effect_bounds(0, 1, 1, alpha=0.002)
    assert effect.estimate_ci[0] - 0.01 < 2 < effect.estimate_ci[1] + 0.01
    assert effect.estimate == pytest.approx(2, abs=0.8)
    answer = model.capo_bounds(data[:5], [-1e30, 0, 1e30])
    assert all(np.isfinite(values).all() for values in answer.arrays().values())


def test_a_dose_that_the_covariates_fix_gets_a_wide_interval():
    effect = quick_fit(dosed(DATA.x), "t", "y", members=20).effect_bounds(0, 1, 1)
    assert effect.estimate_ci[0] < 0 < 3 < effect.estimate_ci[1]
