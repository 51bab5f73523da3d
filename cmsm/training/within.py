"""How much more a slope is at the mercy of confounding, for being learnt within groups.

A random effect discounts what a group's rows share. If they share much of their dose, the slope
rests on far less variation than p(t | x) has, and a given Λ can bias it that much more.
"""

import torch

from cmsm.core.notices import Notice
from cmsm.training.dependence import numbered
from cmsm.training.surface.errors import Errors
from cmsm.training.surface.fitting import Means

MATERIAL = 1.2


def check(means: Means) -> tuple[dict[str, float], list[Notice]]:
    """By outcome, where it matters: E|v| / E[v w] over E|w| / E[w²].

    Here w is the dose less the expected one, and v the weight that the fit gives to each row. With
    two arms both are about 2, however the rows are compared.
    """
    data = means.data
    if data.columns.group is None or data.levels or data.columns.treatment.arms:
        return {}, []
    rows = data.observed.nonzero()[0]
    w = torch.from_numpy(data.t[rows, 0] - means.dose.held_out[rows]).double()
    weights, groups = map(
        torch.from_numpy, (means.outcomes[0].design.weights[rows], data.blocks(rows))
    )

    if (assigned := data.dependence.assigned) is not None:
        # Within a cluster, only the expected dose's error varies.
        clusters = torch.from_numpy(numbered(assigned[rows]))
        w = Errors(weights, clusters).group_means(w[None])[0, clusters]

    def steepness(sharing: float) -> float:
        v = Errors(weights, groups, sharing).influence(w)
        return float(v.abs().sum() / (v @ w).clamp(min=1e-300))

    ratios, notices, plain = {}, [], steepness(0)
    for outcome, fit in zip(data.columns.outcomes, means.outcomes, strict=True):
        if plain and (ratio := steepness(fit.choice.sharing) / plain) > MATERIAL:
            ratios[outcome.name], group = ratio, data.columns.group
            message = (
                f'The effect on "{outcome.name}" is learnt mostly within each {group}, where the '
                f"dose varies {ratio:.1f} times less. The local slope allows for that, but other "
                f"bounds may be too narrow by as much. To mend it, give --fixed-effects {group}."
            )
            notices.append(Notice(code="within_groups", message=message, columns=[outcome.name]))
    return ratios, notices
