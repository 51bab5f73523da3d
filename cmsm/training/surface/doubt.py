"""How far the dose's slope may be off, through what the dose's mean has missed.

What was missed is taken to act on the outcome as what was learnt does.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cmsm.training.surface.regression import Regression
from cmsm.training.surface.terms import Smooth, Term

# These were set on simulations.
UNFOUND = 0.4  # degrees of freedom missed, for each one found
UNUSED = 0.3  # the share that counts of a spectrum's untried tail, which errs on the large side
SEEN_ELSEWHERE = 0.5  # the same, of the error that networks do not share
DOMINANT = 0.05  # a term with this much doubt is asked how it acts itself
LEAST_PULL = 0.15  # of the whole mean's, which such a term keeps whatever it seems to do


def slope_doubts(dose: Regression, outcomes: NDArray[np.float32]) -> Iterator[float]:
    """For each of `outcomes` [row, outcome], a standard deviation of its slope's bias."""
    shares = _shares(dose)
    total = sum(shares.values()) + SEEN_ELSEWHERE * dose.choice.dense.missed / dose.posterior.noise
    worst = max(shares, key=shares.__getitem__)
    own = dose.part(worst) if isinstance(worst, Smooth) and shares[worst] > DOMINANT else None
    for outcome in outcomes.T:
        pull = _pull(dose, outcome, [dose.fitted])
        if own is None:
            yield total * pull
            continue
        # Errors that persist in time look like a rough term of the dose, but do not confound.
        apart = max(_pull(dose, outcome, [own, dose.fitted - own]), LEAST_PULL * pull)
        yield (total - shares[worst]) * pull + shares[worst] * apart


def _shares(fit: Regression) -> dict[Term, float]:
    """About what share of the residuals' variance may be pattern that each term has missed.

    A wrong prior leaves most where it shrinks a feature by half. And the more that a searched term
    has found, the more is likely to lie beyond its reach. To those two is added what its prior
    expects of the features that there was no room for.
    """
    posterior, everything, shares = fit.posterior, fit.posterior.left(), {}
    for term in fit.choice.terms:
        left = everything[fit.choice.span(term)]
        freedom, unused = float((left * (1 - left)).sum()), 0.0
        if isinstance(term, Smooth):
            freedom += 0 if term.category else UNFOUND * float((1 - left).sum())
            unused = min((term.spectrum.sum() - term.variances.sum()) / posterior.noise, 1)
        shares[term] = freedom / posterior.sums.rows + UNUSED * unused
    return shares


def _pull(
    dose: Regression, outcome: NDArray[np.float32], parts: list[NDArray[np.float32]]
) -> float:
    """How far the outcome's slope in the first of the mean's parts is from that in the rest."""
    design = dose.design
    spread = np.cov([*parts, design.doses - dose.fitted, outcome], aweights=design.weights)
    slopes = np.linalg.solve(spread[:-1, :-1] + 1e-6 * np.eye(len(parts) + 1), spread[:-1, -1])
    return abs(float(slopes[0] - slopes[-1]))
