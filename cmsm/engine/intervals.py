"""Which rule turns a model's members into an interval."""

import math
from functools import lru_cache

from scipy.special import stdtrit

from cmsm.core.card import ModelCard
from cmsm.core.members import Rule


def rule_for(card: ModelCard, alpha: float) -> Rule:
    return _rule(card.members, card.report.groups, card.format, alpha)


@lru_cache(256)
def _rule(members: int, groups: int | None, format: int, alpha: float) -> Rule:
    """Student's t, allowing for few members and few groups."""
    rank = max(1, math.floor((members + 1) * alpha / 2 + 1e-9)) if format == 1 else None
    if members == 1:
        return Rule(multiple=0.0, rank=rank)
    freedom = 1 / (1 / (members - 1) + (1 / (groups - 1) if groups else 0))
    return Rule(multiple=min(-float(stdtrit(freedom, alpha / 2)), 1e12), rank=rank)
