"""Terms for what a few smooth ones fit badly: sharp edges, and many weak interactions at once."""

import itertools
import math
from collections import Counter

import numpy as np
import torch
from sklearn.tree import DecisionTreeRegressor
from torch import Tensor

from cmsm.networks.expansion import MAX_FACTORS
from cmsm.training.surface.axes import LINE_FREQUENCY, Axis, Floats
from cmsm.training.surface.terms import Bundle, Feature, Smooth
from cmsm.training.surface.variables import APART, MAX_DEGREE, Variable

CUTS = 20  # about how many different places chance offers for a cut in one variable
MAX_LEAVES = 16
SIMPLE = 2.5  # log odds in favour of one smooth surface, as against terms that each need a prior
POLYNOMIALS = ((4, 5), (5, 4), (7, 3), (14, 2))  # so many variables, up to this total degree


def rules(variables: list[Variable], residuals: Tensor) -> list[Bundle]:
    """The boxes of one small tree, each of whose cuts gains more than chance would offer."""
    if not variables:
        return []
    cost = math.log(CUTS * len(variables))
    tree = DecisionTreeRegressor(
        max_depth=MAX_FACTORS,
        max_leaf_nodes=MAX_LEAVES,
        min_samples_leaf=15,
        min_impurity_decrease=2 * cost * float(residuals.var()) / len(residuals),
        random_state=0,
    )
    nodes = tree.fit(np.stack([v.places for v in variables], 1), residuals.numpy()).tree_
    boxes: list[Feature] = []
    names: dict[str, None] = {}

    def walk(node: int, box: Feature) -> None:
        if nodes.children_left[node] < 0:
            return
        variable = variables[nodes.feature[node]]
        below, above = (_side(variable, nodes.threshold[node], side) for side in (0, 1))
        boxes.append((*box, (above, 0)))
        names[variable.name] = None
        walk(nodes.children_left[node], (*box, (below, 0)))
        walk(nodes.children_right[node], (*box, (above, 0)))

    walk(0, ())
    title = f"steps in {', '.join(names)}"
    return [Bundle.of(title, boxes, [0] * len(boxes), -cost * len(boxes))] if boxes else []


def _side(variable: Variable, cut: float, side: int) -> Axis:
    """1 on one side of the cut and 0 on the other, with a ramp between the nearest values seen."""
    index = np.clip(variable.distinct.searchsorted(cut), 1, len(variable.distinct) - 1)
    below, above = variable.distinct[index - 1 : index + 1]
    knots, table = np.array([below, max(above, below + APART)]), np.eye(2)[side][None]
    return Axis(variable.coordinate, variable.places, knots, table, np.array([LINE_FREQUENCY]))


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
