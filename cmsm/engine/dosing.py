"""What a model's own rows say of its p(t | x): where doses heap, and how sure its spread is.

A format 1 model does not keep their doses, and so says neither.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cmsm.bounds.mixture import Mixture
from cmsm.core.arrays import Floats
from cmsm.data.rows import Rows
from cmsm.engine.doses import common_doses
from cmsm.fitted import FittedModel, remembered
from cmsm.hardware.modes import own_modes
from cmsm.networks.blocks import for_all_members

SOME_ROWS = 1000
FAR = 1e4  # beyond any encoded dose

_STEPS = (np.arange(12, dtype=np.float32)[:, None, None] - 5.5) * np.float32(0.7)
_HEIGHTS = np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()


class Heaps(NamedTuple):
    """The doses that many rows have exactly. All is on the encoded scale."""

    doses: Floats
    edges: Floats  # for each in turn, the two ends of the smooth density that stands for it
    size: float = 0.0  # the population's E|w|, where w is the dose less the expected one
    square: float = 0.0  # and its E w²


def points(own: Mixture) -> tuple[Floats, Floats]:
    """Many, with their masses, that stand for each row's mixture: [point, row]."""
    weights, means, scales = (part.cpu().numpy() for part in (own.weights, own.means, own.scales))
    places, masses = means + scales * _STEPS, weights * _HEIGHTS
    return places.reshape(-1, len(own)), masses.reshape(-1, len(own))


@remembered
@own_modes()
@torch.inference_mode()
def heaps(model: FittedModel) -> Heaps:
    """The network smears a heap. What stands for it is the run of ranks that it has in the data."""
    if not len(common := common_doses(model)):
        return Heaps(common, common)
    rows, x, expected = _own_rows(model, SOME_ROWS)
    assert model.propensity
    own = model.propensity.pooled(x, expected)
    places, masses = (part.ravel() for part in points(own))
    doses, order = np.sort(np.asarray(rows.doses)), places.argsort()
    ranks = np.column_stack([doses.searchsorted(common, s) for s in ("left", "right")]).ravel()
    edges = np.interp(ranks, masses[order].cumsum(dtype=np.float64), places[order])
    return Heaps(
        model.card.columns.treatment.encode(common).astype(np.float64),
        np.select([ranks == 0, ranks == len(doses)], [-FAR, FAR], edges),
        float(own.deviation().mean()),
        float(own.variance().mean()),
    )


@remembered
@own_modes()
@torch.inference_mode()
def variance_errors(model: FittedModel) -> Floats:
    """[member]: by what share E w² differs in each one's resample."""
    if model.reference.doses is None:
        return np.zeros(model.card.members)
    rows, _, expected = _own_rows(model, len(model.reference))
    assert rows.weights is not None
    w = model.card.columns.treatment.encode(rows.doses) - expected[0].cpu().numpy()
    variances = rows.weights @ np.square(w, dtype=np.float64) / rows.weights.sum(1) + 1e-12
    return variances / variances.mean() - 1


def _own_rows(model: FittedModel, most: int) -> tuple[Rows, Tensor, Tensor]:
    """With their covariates as the propensity takes them, and their expected doses."""
    index = np.flatnonzero(model.reference.needed)
    rows = model.reference.take(np.random.default_rng(0).permutation(index)[:most])
    assert model.propensity
    x = for_all_members(model.propensity, rows.x)
    return rows, x, model.surface.place(rows, 0).dose
