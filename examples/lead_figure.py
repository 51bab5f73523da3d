"""The README's figure: a hidden confounder misleads the usual estimate, and the bounds hold.

python examples/lead_figure.py figure.png
"""

import sys

import numpy as np
import pandas as pd

import cmsm

# The dose does nothing beyond 1. Something hidden, which goes with the dose, raises the outcome.
# It makes no dose more than 1.5 times as likely, or as unlikely, as it is overall.
rng, rows = np.random.default_rng(0), 5000
age, dose = rng.uniform(-1, 1, rows), rng.uniform(0, 3, rows)
hidden = rng.random(rows) < 0.5 + (dose - 1.5) / 9
outcome = np.minimum(dose, 1) + age + 3 * (hidden - 0.5) + 0.3 * rng.normal(size=rows)
data = pd.DataFrame({"age": age, "dose": dose, "outcome": outcome, "simulated": True})

ensemble = cmsm.fit(data, treatment="dose", outcome="outcome", covariates=["age"])
curve = ensemble.apo_bounds(lambdas=[1, 1.5])
ax = curve.plot()
ax.plot(curve.t, np.minimum(curve.t, 1), "--", color="#D55E00", label="The truth")
ax.legend(title="95% intervals", frameon=False)
ax.figure.savefig(sys.argv[1], dpi=110)
