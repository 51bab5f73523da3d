"""A simulated stand-in for the paper's satellite table. It says nothing about real clouds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import convolve, gaussian_filter

from cmsm.core.arrays import Floats

FIRST_DAY = 1_072_915_200  # 2004-01-01, in Unix seconds

_COVARIATES = {  # mean and standard deviation
    "RH900": (0.8, 0.05),
    "RH850": (0.6, 0.09),
    "RH700": (0.3, 0.07),
    "LTS": (18.0, 2.5),
    "EIS": (5.0, 2.0),
    "w500": (0.02, 0.03),
    "whoi_sst": (293.0, 2.0),
}
_OUTCOMES = {  # level, unit, and the response in units to aerosol, to inflow and to w500
    "l_re": (14.0, 1.2, -0.8, 0.7, -0.4),
    "liq_pc": (0.55, 0.045, 0.7, 0.9, 0.4),
    "cod": (11.0, 1.1, 0.9, 1.0, 0.6),
    "cwp": (95.0, 9.0, -0.4, 0.8, 0.5),
}


@dataclass(frozen=True)
class Clouds:
    """Daily fields on a `size` × `size` grid of 1° cells.

    Two confounders raise both aerosol (`tot_aod`) and cloud. One is `w500`, a column that can be
    left out. The other is the inflow of moist air: the mean RH700 anomaly of the eight cells
    around, of which a cell's own covariates say nothing. A cell at the edge has fewer around it, so
    there the inflow varies more, and confounds more.

    Attributes:
        size: Cells along each side.
        gradient: By what share the response to aerosol is stronger at the eastern edge than on
            average, and weaker at the western.

    Examples:
        >>> len(cmsm.simulate.Clouds(size=3).sample(days=1))
        9
    """

    size: int = 10
    gradient: float = 0.0

    def sample(self, days: int = 150, seed: int = 0) -> pd.DataFrame:
        """A table with the columns of the paper's, and a row for each cell and day.

        Args:
            days: How many.
            seed: The same seed gives the same table.

        Examples:
            >>> len(cmsm.simulate.Clouds().sample(days=2))
            200
        """
        rng = np.random.default_rng(seed)
        shape = (days, self.size, self.size)

        def weather() -> Floats:
            field = gaussian_filter(rng.normal(size=shape), (0, 1.5, 1.5), mode="wrap")
            return field / field.std()

        z = {name: weather() for name in _COVARIATES} | {"RH700": rng.normal(size=shape)}
        z["EIS"] = 0.8 * z["LTS"] + 0.6 * z["EIS"]
        ring = np.array([[[1.0, 1, 1], [1, 0, 1], [1, 1, 1]]])
        total, count = (convolve(f, ring, mode="constant") for f in (z["RH700"], np.ones(shape)))
        inflow = np.sqrt(8) * total / np.maximum(count, 1)

        drivers = 0.5 * inflow + 0.4 * z["w500"] + 0.25 * z["RH850"] + 0.7 * rng.normal(size=shape)
        aerosol = 0.22 * np.exp(0.4 * drivers)
        local = 0.5 * np.tanh(z["LTS"]) + 0.3 * z["RH850"] - 0.3 * z["whoi_sst"]
        day, lat, lon = np.indices(shape)
        columns = {"timestamp": FIRST_DAY + 86_400 * day, "lats": lat - 29.5, "lons": lon - 99.5}
        columns["tot_aod"] = aerosol
        columns |= {name: mean + spread * z[name] for name, (mean, spread) in _COVARIATES.items()}
        columns["precip"] = rng.exponential(0.17, shape)
        eastward = self.gradient * (2 * lon - self.size + 1) / max(self.size - 1, 1)
        for name, (level, unit, _, by_inflow, by_w500) in _OUTCOMES.items():
            anomaly = by_inflow * inflow + by_w500 * z["w500"] + local + rng.normal(0, 0.8, shape)
            average = self.apo(aerosol, name)
            columns[name] = average + eastward * (average - level) + unit * anomaly
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}).assign(
            simulated=True
        )

    def apo(self, t: ArrayLike, outcome: str) -> Floats:
        """The true average outcome. The gradient, and all terms but the aerosol's, average to 0.

        Args:
            t: Aerosol optical depths.
            outcome: "l_re", "liq_pc", "cod" or "cwp".

        Examples:
            >>> cmsm.simulate.Clouds().apo(0.22, "cod").item()
            11.0
        """
        level, unit, response, _, _ = _OUTCOMES[outcome]
        return level + unit * response * 2 * np.tanh(np.log(np.divide(t, 0.22)))
