"""The check that the covariates leave something of the dose to learn from."""

import numpy as np

from cmsm.core.errors import listing
from cmsm.core.notices import Notice
from cmsm.training.surface.fitting import Means

LEAST_LEFT = 0.005  # of the dose's variance
NAMED = 0.1  # of what the leading covariate does


def check(means: Means, rng: np.random.Generator) -> list[Notice]:
    data, columns = means.data, means.data.columns
    left = np.var((data.t - means.located.dose)[data.observed]) / np.var(data.t[data.observed])
    if left > LEAST_LEFT:
        return []
    sizes = {name: means.swayed(name, rng)[0] for name in columns.inputs}
    names = [name for name, size in sizes.items() if size >= NAMED * max(sizes.values())]
    remedy = "If one of them is worked out from the dose, or caused by it, leave it out."
    if columns.group in names:
        remedy = f"Keep --group {columns.group}, but leave it out of --covariates."
    message = (
        f'The covariates leave only {left:.2%} of the variance of "{columns.treatment.name}", '
        f"mostly through {listing(names)}. The data can say little of its effect. {remedy}"
    )
    return [Notice(code="dose_explained", message=message)]
