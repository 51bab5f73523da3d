"""The truths that the climate tutorial quotes, from the simulator's own rows."""

import numpy as np
import pytest

import cmsm
from tests.support.samples import least_squares


@pytest.mark.parametrize("gradient", [0, 0.8])
def test_the_clouds_true_susceptibility_is_what_the_tutorial_says(gradient):
    clouds = cmsm.simulate.Clouds(gradient=gradient)
    data = clouds.sample(days=2000)
    block = data.set_index(["timestamp", "lats", "lons"]).RH700.to_xarray()
    around = block.rolling(lats=3, lons=3, center=True, min_periods=1)
    inflow = ((around.sum() - block) / (around.count() - 1)).values.ravel()
    fitted = data[["cod", "w500", "RH850"]].assign(inflow=inflow, dose=np.log(data.tot_aod))

    def susceptibility(rows):
        return least_squares(rows, "cod", "dose").slope / rows.cod.mean()

    assert susceptibility(fitted) == pytest.approx(0.157, abs=0.003)
    assert susceptibility(fitted.drop(columns="inflow")) > 0.3
    edges = [susceptibility(fitted[data.lons == lon]) for lon in (-99.5, -90.5)]
    assert edges == pytest.approx([0.03, 0.28] if gradient else [0.157] * 2, abs=0.012)
