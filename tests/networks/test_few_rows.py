"""The kernels for a few rows, against torch on the same rows among many."""

import numpy as np
import pandas as pd
import pytest

from tests.support import samples
from tests.support.samples import quick_fit


def seasons(rows=1500):
    rng = np.random.default_rng(0)
    time = pd.Timestamp("2001") + pd.to_timedelta(rng.uniform(0, 1500, rows), "D")
    lat, lon, x = rng.uniform(-60, 60, rows), rng.uniform(0, 360, rows), rng.normal(size=rows)
    common = (
        np.cos(time.day_of_year / 58) * np.sin(lat / 30) + np.sin(np.radians(lon)) + np.sin(6 * x)
    )
    t = np.exp(0.4 * common + 0.5 * rng.normal(size=rows))
    y = common + x * np.log(t) + 0.3 * rng.normal(size=rows)
    return pd.DataFrame({"time": time, "lat": lat, "lon": lon, "x": x, "t": t, "y": y})


@pytest.mark.parametrize(
    ("data", "roles", "options"),
    [
        (seasons(), ("t", "y", ["time", "x"]), {"position": ["lat", "lon"]}),
        (
            samples.survey(),
            ("dose", ["cost", "score"]),
            {"config": {"depth": 3, "negative_slope": 0.1}},
        ),
        (samples.linear(), ("t", "y"), {"config": {"depth": 1}, "members": 1}),
    ],
    ids=["cycles and surfaces", "categories and gaps", "one layer"],
)
def test_a_row_gets_the_same_answer_alone(data, roles, options):
    model = quick_fit(data, *roles, **options)
    dose = model.card.columns.treatment
    doses = np.linspace(dose.minimum - 3 * dose.scale, dose.maximum + 3 * dose.scale, 25)
    asked = {"outcome": model.card.columns.outcomes[-1].name, "lambdas": [1, 2], "t": doses}
    together = model.capo_bounds(data[:40], **asked).arrays()
    for rows in (slice(0, 1), slice(1, 9), slice(9, 17), slice(17, 20)):
        for name, values in model.capo_bounds(data[rows], **asked).arrays().items():
            expected = together[name][..., rows, :]
            np.testing.assert_allclose(values, expected, atol=1e-4 * np.abs(expected).max())
    assert 0 < together["overlap"].mean() < 1
