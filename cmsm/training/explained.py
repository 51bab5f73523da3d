"""The check that the covariates leave something of the dose to learn from."""

import numpy as np
import torch

from cmsm.core.errors import listing
from cmsm.core.notices import Notice
from cmsm.training.prepare import TrainingSet
from cmsm.training.surface.regression import Regression

LEAST_LEFT = 0.005  # of the dose's variance
ROWS = 2000
NAMED = 0.1  # of what the leading covariate does


def check(dose: Regression, data: TrainingSet, rng: np.random.Generator) -> list[Notice]:
    rows, columns = np.flatnonzero(data.observed), data.columns
    left = np.var(data.t[rows, 0] - dose.predicted[rows]) / np.var(data.t[rows])
    if left > LEAST_LEFT:
        return []
    x = data.rows.x[rng.permutation(rows)[:ROWS]]
    expected = dose.expansion.embed(torch.from_numpy(x).T)[0][0]

    def moved(name: str) -> float:
        """How far the expected dose moves when this input is taken from another row."""
        mixed, own = x.copy(), columns.features([name])
        mixed[:, own] = np.roll(x[:, own], 1, 0)
        other = dose.expansion.embed(torch.from_numpy(mixed).T)[0][0]
        return float((expected - other).square().mean())

    sizes = {name: moved(name) for name in columns.inputs}
    names = [name for name, size in sizes.items() if size >= NAMED * max(sizes.values())]
    remedy = "If one of them is worked out from the dose, or caused by it, leave it out."
    if columns.group in names:
        remedy = f"Keep --group {columns.group}, but leave it out of --covariates."
    message = (
        f'The covariates leave only {left:.2%} of the variance of "{columns.treatment.name}", '
        f"mostly through {listing(names)}. The data can say little of its effect. {remedy}"
    )
    return [Notice(code="dose_explained", message=message)]
