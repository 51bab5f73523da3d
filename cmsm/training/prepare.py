"""From a table to arrays that can be trained on, accounting for every row."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from cmsm.core.arrays import Index
from cmsm.core.columns import OUTLIER_LIMIT, Covariate, LinkName, Outcome, Schema
from cmsm.core.errors import InputError
from cmsm.core.notices import Notice
from cmsm.data import weights as weighting
from cmsm.data.encoding import covariate_values, dose_values, encode, group_codes
from cmsm.data.names import is_pattern, matching, simplify
from cmsm.data.reading import read
from cmsm.data.rows import Rows
from cmsm.data.source import Data
from cmsm.data.table import Table
from cmsm.data.where import holding
from cmsm.training import arms, describe, panels
from cmsm.training.lots import find_lots
from cmsm.training.roles import SIMULATED, Roles

MIN_ROWS = 30
MIN_GROUPS = 5
MAX_UNITS = 1000  # groups that can each have an effect of their own


@dataclass(frozen=True)
class TrainingSet:
    columns: Schema
    rows: Rows
    doses: NDArray[np.float64]  # [row], in the user's units; NaN on rows that are only context
    t: NDArray[np.float32]  # [row, 1], encoded
    y: NDArray[np.float32]  # [row, outcome], standardised
    weights: NDArray[np.float32]  # [row]; 0 marks a row that is only context
    lots: Index | None  # [row]: shared by the rows that got their dose together
    where: list[str]
    simulated: bool
    digest: str
    rows_read: int
    dropped: dict[str, int]
    notices: list[Notice]
    context: bool  # whether rows that cannot be trained on are kept
    rivals: dict[str, Outcome]  # by name: the same outcome with a log link, where it may suit
    by_day: bool  # whether the groups are spells of days, which have no random effects
    complete: list[str] | None = None  # once decided: rows with gaps in these were left out

    @cached_property
    def observed(self) -> NDArray[np.bool_]:
        return self.weights > 0

    @cached_property
    def fixed_effects(self) -> bool:
        """Whether each group has an effect of its own: it is a covariate, and they are not many."""
        named = any(column.name == self.columns.group for column in self.columns.covariates)
        return named and self.rows.groups is not None and bool(self.rows.groups.max() < MAX_UNITS)

    @cached_property
    def dated(self) -> bool:
        """Whether the group is a date, and a covariate."""
        return any(c.calendar and c.name == self.columns.group for c in self.columns.covariates)

    def take(self, index: Index) -> "TrainingSet":
        return replace(
            self,
            rows=Rows(self.rows.x[index], None if self.rows.groups is None else self.units(index)),
            doses=self.doses[index],
            t=self.t[index],
            y=self.y[index],
            weights=self.weights[index],
            lots=None if self.lots is None else self.lots[index],
        )

    def beside(self, values: NDArray[np.float32]) -> "TrainingSet":
        """With these standardised values [row, variable] as its first covariates."""
        added = [Covariate(name=f"\0{index}") for index in range(values.shape[1])]
        columns = self.columns.changed(covariates=[*added, *self.columns.covariates])
        rows = replace(self.rows, x=np.hstack([values, self.rows.x]))
        return replace(self, columns=columns, rows=rows)

    def units(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each of these rows, the number from 0 of its group, or else of itself."""
        groups = self.rows.groups
        return np.unique(rows if groups is None else groups[rows], return_inverse=True)[1]


@dataclass(frozen=True)
class Located:
    """Training data with each row's means, as predicted by a fit that never saw the row."""

    data: TrainingSet
    dose: NDArray[np.float32]  # [row, 1]
    outcomes: NDArray[np.float32]  # [row, outcome]


def prepare(data: Data, roles: Roles, *, context: bool) -> TrainingSet:
    """With `context`, rows that cannot be trained on stay, for their neighbours to attend to."""
    whole = read(data, roles.wanted())
    names = _covariate_names(whole, roles)
    usable, dropped = _usable(whole, roles)
    _refuse_too_few(int(usable.sum()), MIN_ROWS, "usable rows", dropped)
    used = table = whole.take(usable)
    if context:
        table = whole.take(keep := usable | _context(whole, usable, roles, names))
        usable = usable[keep]
    else:
        usable = usable[usable]

    group = np.zeros(0, np.int64)
    if roles.group:
        groups = group_codes(table, roles.group)
        _refuse_too_few(len(np.unique(groups[usable])), MIN_GROUPS, "groups", dropped)
        group = np.flatnonzero(groups == np.bincount(groups).argmax())
    categorical = {*roles.categorical, *table.categorical}
    if context and set(roles.link.values()) - {"identity"}:
        raise InputError("A transformer adds to the mean, so its link can only be identity.")
    link: LinkName | None = "identity" if context else None
    two, assumed = arms.find(used, roles.treatment, roles.treated)
    outcomes = [
        describe.outcomes(used, name, roles.outcome_range.get(name), roles.link.get(name, link))
        for name in roles.outcome
    ]
    if two:  # behind a log link, balancing the arms would not make the mean doubly robust
        outcomes = [described[:1] for described in outcomes]
    columns = Schema(
        treatment=describe.treatment(used, roles.treatment, two),
        outcomes=[first for first, *_ in outcomes],
        covariates=[describe.covariate(table, n, categorical=n in categorical) for n in names],
        position=describe.position(table, roles.position, group) if roles.position else None,
        group=roles.group,
        weight=roles.weight,
    )

    t = np.zeros((len(table), 1), np.float32)
    y = np.zeros((len(table), len(roles.outcome)), np.float32)
    weights = np.zeros(len(table), np.float32)
    doses = np.full(len(table), np.nan)
    doses[usable] = dose_values(used, roles.treatment, two)
    t[usable, 0] = columns.treatment.encode(doses[usable])
    weights[usable] = (
        weighting.normalised(weighting.from_column(used, roles.weight)) if roles.weight else 1
    )
    notices = [*whole.notices, *assumed]
    for index, outcome in enumerate(columns.outcomes):
        values = outcome.standardise(used.numbers(outcome.name))
        y[usable, index] = values.clip(-OUTLIER_LIMIT, OUTLIER_LIMIT)
        if wild := int((np.abs(values) > OUTLIER_LIMIT).sum()):
            message = (
                f'{wild:,} values of "{outcome.name}" lie over {OUTLIER_LIMIT:.0f} standard '
                "deviations from the rest, and were pulled in to that distance. Check them."
            )
            notices.append(Notice(code="outliers_limited", message=message))
    rows = encode(columns, table)
    if (together := find_lots(columns, rows, doses, y, usable)) is not None:
        given = None if rows.groups is None else rows.groups[usable]
        notices.append(_shared_doses(together[usable], given, roles))
        rows = rows if roles.group else replace(rows, groups=together)
    if days := rows.groups is None and panels.days(columns, table, usable):
        rows = replace(rows, groups=days[1])
        message = (
            f'Rows that share a day of "{days[0]}" are not independent, so they are resampled '
            f"together, in {days[1].max() + 1:,} spells. To group them otherwise, give --group."
        )
        notices.append(Notice(code="shared_dates", message=message))
    marks = used.columns.get(SIMULATED)
    return TrainingSet(
        columns,
        rows,
        doses,
        t,
        y,
        weights,
        together,
        where=roles.where,
        simulated=marks is not None and bool((marks == 1).all()),
        digest=_digest(used, columns),
        rows_read=len(whole),
        dropped=dropped,
        context=context,
        rivals={rival.name: rival for _, *others in outcomes for rival in others},
        by_day=bool(days),
        notices=notices + _covariate_notices(table, names) + _fixed_effects(columns, rows),
    )


def _digest(table: Table, columns: Schema) -> str:
    """Of the values that are trained on, in order: the same from any file that holds them."""
    hasher = hashlib.sha256()

    def add(name: str, values: NDArray[np.floating] | NDArray[np.integer]) -> None:
        hasher.update(name.encode() + b"\0")
        hasher.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())

    add(name := columns.treatment.name, dose_values(table, name, columns.treatment.arms))
    for outcome in columns.outcomes:
        add(outcome.name, table.numbers(outcome.name))
    for covariate in sorted(columns.covariates, key=lambda covariate: covariate.name):
        add(f"{covariate.name}{covariate.levels}", covariate_values(covariate, table))
    for name in columns.position.columns if columns.position else ():
        add(name, table.numbers(name))
    if columns.group:
        add(columns.group, group_codes(table, columns.group))
    if columns.weight:
        add(columns.weight, weighting.from_column(table, columns.weight))
    return hasher.hexdigest()


def _covariate_names(table: Table, roles: Roles) -> list[str]:
    if roles.covariates is None:
        names = [name for name in table.columns if name not in (*roles.others, *table.auxiliary)]
        names = [name for name in names if simplify(name) != SIMULATED]
    else:
        rest = [name for name in table.columns if name not in (*roles.others, *table.auxiliary)]
        found = (matching(name, rest) if is_pattern(name) else [name] for name in roles.covariates)
        names = [name for name in dict.fromkeys(chain(*found)) if name not in roles.position]
    for name in roles.categorical:
        if name not in names:
            raise InputError(f'"{name}" is declared categorical, but is not a covariate.')
    return names


def _usable(table: Table, roles: Roles) -> tuple[NDArray[np.bool_], dict[str, int]]:
    """The rows to train on, and how many fell at each hurdle."""
    usable, dropped = np.ones(len(table), bool), {}

    def drop(reason: str, rows: NDArray[np.bool_]) -> None:
        if count := int((usable & rows).sum()):
            dropped[reason] = count
            usable[rows] = False

    for text, met in zip(roles.where, holding(roles.conditions, table), strict=True):
        drop(f"fail {text}", ~met)
    for name in (roles.treatment, *roles.outcome):
        drop(f"without {name}", table.missing(name))
    if roles.weight:
        weightless = np.zeros(len(table), bool)
        weightless[usable] = weighting.from_column(table.take(usable), roles.weight) == 0
        drop("of weight 0", weightless)
    return usable, dropped


def _context(
    table: Table, usable: NDArray[np.bool_], roles: Roles, names: list[str]
) -> NDArray[np.bool_]:
    """The rows with a place and some covariate, in a group that has a row to train on."""
    assert roles.group is not None
    placed = ~np.any([table.missing(name) for name in (roles.group, *roles.position)], axis=0)
    groups = np.full(len(table), -1)
    groups[placed] = group_codes(table.take(placed), roles.group)
    return placed & ~table.blank(names) & np.isin(groups, groups[usable])


def _refuse_too_few(count: int, least: int, what: str, dropped: dict[str, int]) -> None:
    if count < least:
        losses = ", ".join(f"{rows:,} {reason}" for reason, rows in dropped.items())
        why = f" Dropped rows: {losses}." if losses else ""
        raise InputError(f"There are {count} {what}, and training needs at least {least}.{why}")


def _shared_doses(together: Index, groups: Index | None, roles: Roles) -> Notice:
    count = len(np.unique(together))
    message = (
        f'The {len(together):,} rows got "{roles.treatment}" in only {count:,} lots, as copies of '
        "a row or the people of one county do. Each lot counts once as evidence about the dose"
    )
    if groups is None:
        message += ", and its rows are resampled together."
    elif len(np.unique(together * (groups.max() + 1) + groups)) > count:
        message += (
            f'. The lots cut across "{roles.group}", so the intervals may be too narrow: give '
            "--group the column that marks them, or leave it out."
        )
    return Notice(code="shared_doses", message=message.removesuffix(".") + ".")


def _fixed_effects(columns: Schema, rows: Rows) -> list[Notice]:
    numeric = any(c.name == columns.group and c.levels is None for c in columns.covariates)
    if not numeric or rows.groups is None or (count := rows.groups.max() + 1) > MAX_UNITS:
        return []
    message = (
        f'"{columns.group}" is both the group and a covariate, so each of its {count:,} values has '
        "an effect of its own, and only doses within one are compared. If a smooth curve in it is "
        "enough, give --group a copy of the column: the intervals may be much narrower."
    )
    return [Notice(code="fixed_effects", message=message)]


def _covariate_notices(table: Table, names: list[str]) -> list[Notice]:
    notices = []
    for name in names:
        missing = table.missing(name)
        values = table.columns[name][~missing]
        if missing.any():
            message = f'"{name}" is missing in {missing.sum():,} rows. '
            message += "Gaps are imputed, with an indicator."
            notices.append(Notice(code="imputed_values", message=message))
        elif (values == values[0]).all():
            message = f'"{name}" never varies, so the model learns nothing about it.'
            notices.append(Notice(code="constant_covariate", message=message))
    return notices
