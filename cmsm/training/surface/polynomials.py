"""Polynomials in several variables, for many weak interactions that no one term would show."""

import itertools
import math
from collections import Counter

import numpy as np
import torch
from torch import Tensor

from cmsm.core.arrays import Floats
from cmsm.networks.expansion import MAX_FACTORS
from cmsm.training.surface.terms import Bundle, Smooth
from cmsm.training.surface.variables import MAX_DEGREE, Variable

SIMPLE = 2.5  # log odds in favour of one smooth surface, as against terms that each need a prior
POLYNOMIALS = ((4, 5), (5, 4), (7, 3), (14, 2))  # so many variables, up to this total degree


def leading(
    variables: list[Variable], slopes: Floats, residuals: Tensor, terms: list[Smooth]
) -> list[Variable]:
    """The variables that can bend, by the variance of their lines, terms and products."""
    sizes = {v: s * s for v, s in zip(variables, slopes, strict=True) if len(v.distinct) > 2}
    if not sizes:
        return []
    x = torch.from_numpy(np.stack([12**0.5 * (variable.ranks - 0.5) for variable in sizes]))
    products = ((x * residuals) @ x.T / len(residuals)).square().sum(1).tolist()
    for variable, size in zip(sizes, products, strict=True):
        sizes[variable] += size + sum(t.variances.sum() for t in terms if variable in t.variables)
    return sorted(sizes, key=lambda variable: -sizes[variable])


def among(variables: list[Variable]) -> list[Bundle]:
    """Polynomials in the first few of these."""
    sizes = {min(count, len(variables)): degree for count, degree in reversed(POLYNOMIALS)}
    return [
        _polynomial(variables[:count], degree, -1 - math.log(math.comb(len(variables), count)))
        for count, degree in sizes.items()
        if count > 2
    ]


def with_dose(dose: Variable, variables: list[Variable]) -> list[Bundle]:
    """Polynomials in the dose and the first one or two of these: one smooth surface over both."""
    counts = range(1, min(len(variables), 2) + 1)
    return [_polynomial([dose, *variables[:count]], MAX_DEGREE, SIMPLE) for count in counts]


def _polynomial(variables: list[Variable], degree: int, log_odds: float) -> Bundle:
    """Every product up to a total degree, but for lines and the dose's own curve."""
    features, degrees = [], []
    for total in range(2, degree + 1):
        for powers in map(Counter, itertools.combinations_with_replacement(variables, total)):
            wanted = len(powers) <= MAX_FACTORS and not all(v.coordinate.dose for v in powers)
            if wanted and all(power <= len(v.powers) for v, power in powers.items()):
                features.append(tuple((v.powers, power - 1) for v, power in powers.items()))
                degrees.append(total)
    title = f"products of {', '.join(variable.name for variable in variables)}"
    return Bundle.of(title, features, degrees, log_odds)
