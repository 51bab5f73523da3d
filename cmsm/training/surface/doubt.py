"""How far the dose's slope may be off, through what the dose's mean has missed.

What was missed is taken to act on the outcome as what was learnt does.
"""

import numpy as np
from numpy.typing import NDArray

from cmsm.training.surface.regression import Regression
from cmsm.training.surface.terms import Smooth, Term

# These were set on simulations.
UNFOUND = 0.2  # degrees of freedom missed, for each one found
UNUSED = 0.15  # the share that counts of a spectrum's untried tail, which errs on the large side
SEEN_ELSEWHERE = 0.25  # the same, of the error that networks do not share
DOMINANT = 0.025  # terms with this much doubt are asked how they act themselves


def slope_doubts(dose: Regression, outcomes: list[Regression]) -> list[float]:
    """For each outcome, a standard deviation of its slope's bias."""
    shares = _shares(dose)
    total = (
        sum(shares.values())
        + _of_categories(dose)
        + SEEN_ELSEWHERE * dose.choice.dense.missed / dose.posterior.noise
    )
    rough = [term for term in dose.choice.smooths if shares[term] > DOMINANT]
    whole, share = dose.means(dose.explained), sum(shares[term] for term in rough)
    rest = dose.means(dose.explained - dose.part(rough)) if rough else None

    def doubt(outcome: Regression) -> float:
        pull = _pull(dose, outcome, [whole])
        if rest is None:
            return total * pull
        # Errors that persist in time look like a rough term of the dose, but do not confound.
        return (total - share) * pull + share * _pull(dose, outcome, [whole - rest, rest])

    def most(outcome: Regression) -> float:
        """The bias is a product of what both means miss. Two arms teach the dose's the less."""
        missed = total * sum(_shares(outcome).values()) * outcome.noise
        return float(np.sqrt(missed / np.var(dose.left)))

    return [min(doubt(fit), most(fit)) if dose.link else doubt(fit) for fit in outcomes]


def _shares(fit: Regression) -> dict[Term, float]:
    """About what share of the residuals' variance may be pattern that each term has missed.

    A wrong prior leaves most where it shrinks a feature by half. And the more that a searched term
    has found, the more is likely to lie beyond its reach. To those two is added what its prior
    expects of the features that there was no room for.
    """
    posterior, everything, shares = fit.posterior, fit.posterior.left(), {}
    for term in fit.choice.terms:
        left = everything[fit.choice.span(term)]
        freedom, unused = float((left * (1 - left)).sum()) / 2, 0.0
        if isinstance(term, Smooth):
            freedom += 0 if term.category else UNFOUND * float((1 - left).sum())
            unused = min((term.spectrum.sum() - term.variances.sum()) / posterior.noise, 1)
        shares[term] = freedom / posterior.sums.rows + UNUSED * unused
    return shares


def _of_categories(fit: Regression) -> float:
    """The same for its shrunk factors. Each one's prior is known as well as a variance can be from
    its degrees of freedom, and their errors are independent."""
    if fit.absorber is None:
        return 0.0
    pairs = zip(fit.absorber.groupings, fit.absorber.freedoms.clip(min=0), strict=True)
    squares = sum(2 * taken * (1 - taken / own.size) ** 2 for own, taken in pairs if own.penalty)
    return float(squares**0.5 / fit.posterior.sums.rows)


def _pull(dose: Regression, outcome: Regression, parts: list[NDArray[np.float32]]) -> float:
    """How far the outcome's slope in the first of the mean's parts is from that in the rest."""
    spread = np.cov([*parts, dose.left, outcome.target], aweights=outcome.weights)
    slopes = np.linalg.solve(spread[:-1, :-1] + 1e-6 * np.eye(len(parts) + 1), spread[:-1, -1])
    return abs(float(slopes[0] - slopes[-1]))
