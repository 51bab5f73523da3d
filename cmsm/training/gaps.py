"""Gaps in a covariate that confounds.

Filling them in leaves those rows confounded. So they are left out, and each complete row is
weighted by one over its chance of being complete, given the dose, the outcomes and the columns
without gaps. That leaves no bias where gaps are at random. A covariate that does not confound
costs no rows.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import chi2
from sklearn.linear_model import LogisticRegression

from cmsm.core.arrays import Floats, Index, Mask
from cmsm.core.errors import listing
from cmsm.core.notices import Notice
from cmsm.training.prepare import MIN_GROUPS, MIN_ROWS, TrainingSet

MAX_ROWS = 20_000
# The bias that filling in could leave, in standard errors of the slope, from which rows are left
# out; and that from which every answer says so.
WORTH_MENDING, WORTH_SAYING = 0.3, 1.0
LEAST_CHANCE = 0.05  # of being complete: no row stands for more than one over this
LEAST_REPRESENTED = 0.5  # of the rows with gaps: how many the weights must add
NOT_UNIFORM = 0.01  # the level at which gaps must depend on something, for weights to be used


def mended(data: TrainingSet) -> TrainingSet:
    threats = _threats(data)
    names = [name for name, threat in threats.items() if threat > WORTH_MENDING]
    if not names:
        return data
    factors = stand_in_weights(data, names)
    rows = np.flatnonzero(data.observed)[factors > 0]
    lacking = len(factors) - len(rows)
    lost = f"{listing(names)}, which {lacking:,} of {len(factors):,} rows lack,"
    enough = len(rows) >= MIN_ROWS and data.units(rows).max() + 1 >= MIN_GROUPS
    if not enough or factors.sum() - len(rows) < LEAST_REPRESENTED * lacking:
        message = (
            f"{lost} can confound. The complete rows are too few, or too unlike those, to stand "
            "for them. So the gaps are filled in, which leaves a bias that the intervals do not "
            "allow for. Compare with a model of the complete rows alone."
        )
        return replace(data, notices=[*data.notices, Notice(code="gaps_matter", message=message)])

    message = (
        f"{lost} can confound, so filling in the gaps would move the answer. Those rows are left "
        "out, and the rest stand for them. That is right unless the gaps depend on the missing "
        "values themselves."
    )
    code = "gaps_matter" if sum(threats.values()) > WORTH_SAYING else "imputed_values"
    outdated = tuple(f'"{name}" is missing' for name in names)
    notices = [notice for notice in data.notices if not notice["message"].startswith(outdated)]
    data = replace(data, notices=[*notices, Notice(code=code, message=message)])
    return reweighted(data, names, factors)


def stand_in_weights(data: TrainingSet, names: list[str]) -> Floats:
    """For each observed row, how many it stands for: 0 if it lacks any of these covariates."""
    complete, rows = _complete(data, names), np.flatnonzero(data.observed)
    some = np.random.default_rng(0).permutation(len(rows))[:MAX_ROWS]
    even = complete / max(complete.mean(), LEAST_CHANCE)
    if (share := complete[some].mean()) in (0, 1):
        return even
    whole = np.ones(data.columns.width, bool)
    for features in _gappy(data).values():
        whole[features] = False
    known = np.column_stack([data.t[rows], data.y[rows].clip(-5, 5), data.rows.x[rows][:, whole]])
    chances = (
        LogisticRegression(max_iter=1000).fit(known[some], complete[some]).predict_proba(known)
    )
    ratios = np.where(complete, chances[:, 1] / share, chances[:, 0] / (1 - share))
    if chi2.sf(2 * np.log(ratios[some].clip(min=1e-30)).sum(), known.shape[1]) > NOT_UNIFORM:
        return even
    return complete / chances[:, 1].clip(min=LEAST_CHANCE)


def reweighted(data: TrainingSet, names: list[str], factors: Floats) -> TrainingSet:
    """With its observed rows' weights times these. A transformer keeps the rest as context."""
    if factors.all():
        return data
    weights = data.weights.copy()
    weights[data.observed] *= factors
    weights /= weights[weights > 0].mean()
    dropped = data.dropped | {f"without {' or '.join(names)}": int((factors == 0).sum())}
    doses = np.where(weights > 0, data.doses, np.nan)
    data = replace(data, weights=weights, doses=doses, dropped=dropped, complete=names)
    kept = data.observed
    if data.context and data.rows.groups is not None:
        kept = np.isin(data.rows.groups, data.rows.groups[kept])
    return data.take(np.flatnonzero(kept))


def _gappy(data: TrainingSet) -> dict[str, Index]:
    """The features of each covariate that has gaps. The last marks them."""
    columns = data.columns
    return {c.name: columns.features([c.name]) for c in columns.covariates if c.imputed}


def _complete(data: TrainingSet, names: list[str]) -> Mask:
    return ~data.columns.lacking(data.rows.x, names)[data.observed]


def _threats(data: TrainingSet) -> dict[str, float]:
    """For each covariate with gaps: their share × √(a b n), from its partial R² a and b."""
    if not (gappy := _gappy(data)):
        return {}
    rows = np.flatnonzero(data.observed)
    some = np.random.default_rng(0).permutation(rows)[:MAX_ROWS]
    x, t, y = (part[some].astype(np.float64) for part in (data.rows.x, data.t, data.y))
    # Each has its own features, but for the mark, and the size of the first: it may act by a bend.
    basis = np.hstack([x, np.abs(x[:, [features[0] for features in gappy.values()]])])
    blocks = [np.append(own[:-1], x.shape[1] + i) for i, own in enumerate(gappy.values())]
    in_dose, in_outcome = _partial(basis, t, blocks), _partial(np.hstack([basis, t]), y, blocks)
    shares = x[:, [features[-1] for features in gappy.values()]].mean(0)
    # Both R² come from only the rows that have a value.
    threats = shares / (1 - shares).clip(min=1e-3) * np.sqrt(in_dose * in_outcome * len(rows))
    return dict(zip(gappy, threats.tolist(), strict=True))


def _partial(basis: Floats, targets: Floats, blocks: list[Index]) -> Floats:
    """What each block of columns adds beyond chance, over what is left: the most for a target."""
    basis, targets = basis - basis.mean(0), targets - targets.mean(0)
    inverse = np.linalg.inv(basis.T @ basis + np.eye(basis.shape[1]))
    slopes = inverse @ (basis.T @ targets)
    left = np.square(targets - basis @ slopes).sum(0) + 1e-9
    noise = left / max(len(basis) - basis.shape[1], 1)

    def added(block: Index) -> float:
        own = slopes[block]
        squares = (own * np.linalg.solve(inverse[np.ix_(block, block)], own)).sum(0)
        return max(((squares - len(block) * noise) / (noise * len(basis))).max(), 0)

    return np.array([added(block) for block in blocks])
