"""What 100 W m-2 more sunshine does to the day's highest temperature in five cities, in ERA5.

The true effect is unknown, so the estimate is set beside least squares, and is then repeated with
an outcome whose effect is known.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import cmsm
from tests.support.processes import SHARED_DATA

WEATHER = ["hurs", "psl", "sfcWind"]
PLANTED = 1.7


def crossed(one, other):
    return (one[:, :, None] * other[:, None]).reshape(len(one), -1)


def linear_models(data):
    """Ever freer ones: what the slope in `rsds` may vary with, and the other columns."""
    city = pd.get_dummies(data.location).to_numpy(float)
    one = np.ones((len(data), 1))
    angles = np.outer(data.time.dt.dayofyear, [1, 2, 3]) * 2 * np.pi / 365.25
    seasons = crossed(city, np.hstack([one, np.sin(angles), np.cos(angles)]))
    weather = stats.zscore(data[WEATHER].to_numpy(float))
    varying = np.hstack([seasons, crossed(seasons, weather)])
    return {
        "season ignored": (one, np.hstack([city, weather])),
        "each city's harmonics": (one, np.hstack([seasons, weather])),
        "the weather's slopes by city and season too": (one, varying),
        "and the sunshine's": (seasons, varying),
    }


def least_squares(data, modifiers, others):
    """The rows' average effect, the part of `tasmax` that the others explain, and the residuals."""
    design, count = np.hstack([modifiers * data[["rsds"]].to_numpy(), others]), modifiers.shape[1]
    fitted = np.linalg.lstsq(design, data.tasmax, rcond=None)[0]
    effect = 100 * modifiers.mean(0) @ fitted[:count]
    return effect, others @ fitted[count:], data.tasmax - design @ fitted


def effect(data, seed=0):
    model = cmsm.fit(data, "rsds", "tasmax", [*WEATHER, "time", "location"], seed=seed)
    return model.effect_bounds(100, 200).sentence


def main():
    path = SHARED_DATA / "era5_daily_cancities.nc"
    for seed in range(3):
        print(f"Seed {seed}: {effect(path, seed)}", flush=True)

    data = xr.load_dataset(path)[["rsds", "tasmax", *WEATHER]].to_dataframe().reset_index()
    models = linear_models(data)
    for title, model in models.items():
        print(f"Least squares, {title}: {least_squares(data, *model)[0]:.2f}")

    # Another year's residuals keep their season and their persistence, and owe nothing to the dose.
    _, explained, residuals = least_squares(
        data, *models["the weather's slopes by city and season too"]
    )
    for years in (1, 2, 3):
        noise = residuals.groupby(data.location).transform(np.roll, 365 * years)
        planted = data.assign(tasmax=explained + PLANTED * data.rsds / 100 + noise)
        print(f"With an effect of {PLANTED} planted: {effect(planted)}", flush=True)
