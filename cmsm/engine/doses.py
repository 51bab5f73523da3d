"""How the training doses were spread."""

import numpy as np
from scipy.special import ndtri

from cmsm.core.arrays import Floats
from cmsm.engine.arms import Chances
from cmsm.fitted import FittedModel, remembered

BARS = 40
COMMON_SHARE, COMMON_ROWS, MOST_COMMON = 0.03, 8, 12


def dose_quantiles(model: FittedModel, shares: Floats) -> Floats:
    """A format 1 model keeps no doses, so for it they are taken to be normal."""
    treatment = model.card.columns.treatment
    if model.reference.doses is None:
        return (treatment.center + treatment.scale * ndtri(shares)).clip(*treatment.usual)
    doses, weights = _doses(model)
    return np.quantile(doses, shares, method="inverted_cdf", weights=weights)


def dose_histogram(model: FittedModel) -> tuple[Floats, Floats]:
    """Edges over the usual doses, even on the model's own scale, and the share in each bar."""
    if model.reference.doses is None:
        return np.zeros(0), np.zeros(0)
    treatment, (doses, weights) = model.card.columns.treatment, _doses(model)
    edges = np.linspace(*treatment.usual, BARS + 1)
    if warp := treatment.warp:
        low, high = warp.apply(treatment.usual)
        edges[1:-1] = warp.undo(np.linspace(low, high, BARS + 1)[1:-1])
    return edges, np.histogram(doses, edges, weights=weights)[0] / weights.sum()


def chance_histogram(model: FittedModel) -> tuple[Floats, Floats]:
    """Edges over the chance of the treated arm, and each arm's share in each bar: [arm, bar]."""
    rows, arms, (doses, weights) = model.reference, model.card.columns.treatment.arms, _doses(model)
    assert arms
    placed = model.surface.place(rows.take(np.flatnonzero(rows.needed)), 0)
    chances = Chances.of(model, placed).of_greater.mean(0).cpu().numpy()
    chances = chances if arms.treated.dose > arms.untreated.dose else 1 - chances
    edges = np.linspace(0, chances.max(), BARS // 2 + 1)
    bars = [np.histogram(chances, edges, weights=weights * (doses == a.dose))[0] for a in arms.both]
    return edges, np.array([own / own.sum() for own in bars])


@remembered
def common_doses(model: FittedModel) -> Floats:
    """Those that many rows have exactly, in order."""
    if model.reference.doses is None:
        return np.zeros(0)
    doses, counts = np.unique(_doses(model)[0], return_counts=True)
    most = np.argsort(-counts, kind="stable")[:MOST_COMMON]
    return np.sort(doses[most[counts[most] >= max(COMMON_SHARE * counts.sum(), COMMON_ROWS)]])


def _doses(model: FittedModel) -> tuple[Floats, Floats]:
    rows = model.reference
    assert rows.doses is not None
    assert rows.weights is not None
    # Rounded, since the members' mean weights are equal only to float32's precision.
    return rows.doses[rows.needed], rows.weights.mean(0, np.float64)[rows.needed].round(5) + 1e-9
