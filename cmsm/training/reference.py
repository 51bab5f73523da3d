"""The population that a model keeps, for an APO without `x`."""

import numpy as np
from numpy.typing import NDArray

from cmsm.data.schema import Rows
from cmsm.training.bootstrap import Bootstrap, Stream, generator
from cmsm.training.prepare import TrainingSet

MAX_ROWS = 5000
MIN_GROUPS = 8  # with fewer, the bootstrap cannot see the population's sampling error


def reference_population(
    data: TrainingSet, bootstrap: Bootstrap, seed: int, *, attends: bool
) -> tuple[Rows, NDArray[np.float32]]:
    """The rows and their weights [member, row].

    Each member weights the rows by its own bootstrap counts, so the spread over members includes
    the error of having only a sample of the population.
    """
    rng = generator(seed, Stream.REFERENCE)
    index, groups = np.arange(len(data.rows)), data.rows.groups
    if groups is not None and len(index) > MAX_ROWS:
        order = rng.permutation(int(groups.max()) + 1)
        count = max(MIN_GROUPS, int((np.bincount(groups)[order].cumsum() <= MAX_ROWS).sum()))
        index = np.flatnonzero(np.isin(groups, order[:count]))
    if len(index) > MAX_ROWS and not attends:  # only attention needs very large groups whole
        index = np.sort(rng.choice(index, MAX_ROWS, replace=False))

    weights = bootstrap.of_rows(index) * data.weights[index]
    weights[~weights.any(1)] = data.weights[index]
    kept = None if groups is None else np.unique(groups[index], return_inverse=True)[1]
    return Rows(data.rows.x[index], kept), weights
