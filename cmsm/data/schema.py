"""A model's columns, and the one encoding of them that training and queries share."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from cmsm.data import dates
from cmsm.data.table import Table, label
from cmsm.data.warp import Warp
from cmsm.errors import InputError, listing, suggestion

LINEAR_RANGE = 5.0
FEW_ROWS = 256
DEFAULT_DOSES = 32


def compress(z: NDArray[np.float64]) -> NDArray[np.float64]:
    """Leave standardised values alone up to ±5 and take logs beyond, so that none is extreme."""
    size = np.abs(z)
    if not (size > LINEAR_RANGE).any():
        return z
    beyond = np.clip(size - LINEAR_RANGE, 0, 1e300)
    return np.where(beyond > 0, np.sign(z) * (LINEAR_RANGE + np.log1p(beyond)), z)


def expand(z: NDArray[np.float64]) -> NDArray[np.float64]:
    """Undo `compress`."""
    beyond = np.clip(np.abs(z) - LINEAR_RANGE, 0, 200)
    return np.where(beyond > 0, np.sign(z) * (LINEAR_RANGE + np.expm1(beyond)), z)


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Column(Frozen):
    name: str
    units: str | None = None
    long_name: str | None = None
    center: float = 0.0
    scale: float = 1.0

    def standardise(self, values: Any) -> NDArray[np.float64]:
        with np.errstate(over="ignore"):
            return (np.asarray(values, dtype=np.float64) - self.center) / self.scale


class Treatment(Column):
    minimum: float
    maximum: float
    usual: tuple[float, float]  # the 1st and 99th percentiles
    warp: Warp | None = None  # where the doses are skewed
    quantiles: list[float] | None = None  # the default doses, where even steps would miss the data

    def encode(self, doses: Any) -> NDArray[np.float32]:
        return compress(self._even(doses)).astype(np.float32)

    def unwarp(self, encoded: NDArray[np.float64]) -> NDArray[np.float64]:
        """From encoded doses to standardised ones."""
        even = expand(encoded)
        return self.standardise(self.warp.undo(even)) if self.warp else even

    @cached_property
    def usual_span(self) -> float:
        """The width of the usual doses, on the scale on which the model sees them."""
        return float(np.ptp(self._even(self.usual)))

    @cached_property
    def default_doses(self) -> list[float]:
        return self.quantiles or np.linspace(*self.usual, DEFAULT_DOSES).tolist()

    def _even(self, doses: Any) -> NDArray[np.float64]:
        return self.warp.apply(doses) if self.warp else self.standardise(doses)


class Outcome(Column):
    low: float | None = None
    high: float | None = None

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )


class Covariate(Column):
    levels: list[str] | None = None  # a category's; None for a number
    imputed: bool = False  # whether training had missing values, so that queries may too
    calendar: str | None = None  # a date's. Its values are decimal years
    cycles: list[dates.Cycle] = []  # each adds a cosine and a sine to the encoding

    @property
    def width(self) -> int:
        own = 1 + 2 * len(self.cycles) if self.levels is None else len(self.levels)
        return own + self.imputed

    def values(self, table: Table) -> NDArray[np.float64]:
        """Checked numbers, or indices into `levels`, with NaN where missing."""
        values = table.numbers(self.name) if self.levels is None else self._codes(table)
        if not self.imputed:
            remedy = "Training had no missing values there, so fill it in or leave the row out."
            table.refuse(self.name, np.isnan(values), "is missing", remedy)
        if self.calendar and "hour" in self.cycles and self.name in table.calendars:
            return dates.converted(values, table.calendars[self.name], self.calendar)
        return values

    def encode(self, table: Table, out: NDArray[np.float32]) -> None:  # out: [row, width]
        values = self.values(table)
        if self.levels is None:
            out[:, 0] = compress(self.standardise(values))
            for index, cycle in enumerate(self.cycles):
                angles = 2 * np.pi * dates.phase(values, cycle, self.calendar or dates.GREGORIAN)
                out[:, 1 + 2 * index], out[:, 2 + 2 * index] = np.cos(angles), np.sin(angles)
        else:
            out[:, : len(self.levels)] = values[:, None] == np.arange(len(self.levels))
        if self.imputed:
            missing = np.isnan(values)
            out[missing] = 0
            out[:, -1] = missing

    def _codes(self, table: Table) -> NDArray[np.float64]:
        known = {level: index for index, level in enumerate(self.levels or ())}
        present = ~table.missing(self.name)
        cells = table.columns[self.name][present].tolist()
        code = {cell: known.get(label(cell), -1) for cell in set(cells)}
        codes = np.full(len(table), np.nan)
        codes[present] = [code[cell] for cell in cells]
        remedy = f"The known levels are {listing(known, 30)}."
        table.refuse(self.name, codes < 0, "is a level that training never saw", remedy)
        return codes


class Position(Frozen):
    """Coordinates. A longitude goes round the globe, so either convention gives one encoding."""

    columns: list[str]
    longitude: str | None = None
    latitude: str | None = None
    center: list[float] = []
    scale: float = 1.0  # one for all axes, to keep distances true
    spacing: float = 1.0  # the usual distance to the nearest neighbour, encoded

    @property
    def width(self) -> int:
        return len(self.center)

    def points(self, table: Table) -> NDArray[np.float64]:  # [row, axis]
        axes = {name: table.numbers(name) for name in self.columns}
        for name, values in axes.items():
            table.refuse(name, np.isnan(values), "is missing", "Every row needs its position.")
        sphere = []
        if self.longitude:
            east, radius = np.deg2rad(axes.pop(self.longitude) % 360), np.ones(1)
            if self.latitude:
                north = np.deg2rad(axes.pop(self.latitude))
                radius = np.cos(north)
                sphere.append(np.sin(north))
            sphere += [radius * np.cos(east), radius * np.sin(east)]
        return np.stack([*axes.values(), *sphere], axis=1)

    def encode(self, table: Table) -> NDArray[np.float64]:
        with np.errstate(over="ignore"):
            return np.clip((self.points(table) - self.center) / self.scale, -1e3, 1e3)


@dataclass(frozen=True)
class Rows:
    """Encoded covariates, with any position as the last features."""

    x: NDArray[np.float32]  # [row, feature]
    groups: NDArray[np.int64] | None = None  # [row]: numbered from 0 in order of appearance

    def __len__(self) -> int:
        return len(self.x)

    def by_group(self) -> list[NDArray[np.int64]]:
        if self.groups is None:
            return [np.arange(len(self))]
        order = np.argsort(self.groups, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.groups[order])) + 1)


def group_codes(table: Table, name: str) -> NDArray[np.int64]:
    import pandas as pd

    table.refuse(name, table.missing(name), "is missing", "Every row needs its group.")
    return pd.factorize(table.columns[name])[0].astype(np.int64)


class Schema(Frozen):
    treatment: Treatment
    outcomes: list[Outcome]
    covariates: list[Covariate]
    position: Position | None = None
    group: str | None = None
    weight: str | None = None

    @cached_property
    def inputs(self) -> list[str]:
        """The columns that a query must have."""
        names = [covariate.name for covariate in self.covariates]
        return list(dict.fromkeys(names + (self.position.columns if self.position else [])))

    @cached_property
    def width(self) -> int:
        return sum(c.width for c in self.covariates) + (self.position.width if self.position else 0)

    @cached_property
    def starts(self) -> list[int]:
        """Each covariate's first feature, and then the position's."""
        return list(accumulate((covariate.width for covariate in self.covariates), initial=0))

    def outcome_index(self, name: str | None) -> int:
        names = [outcome.name for outcome in self.outcomes]
        if name is None and len(names) > 1:
            raise InputError(f"outcome: The model has several. Choose one of {listing(names)}.")
        if name is not None and name not in names:
            raise InputError(f'outcome: "{name}" is not in the model. {suggestion(name, names)}')
        return 0 if name is None else names.index(name)

    def encode(self, table: Table) -> Rows:
        x = np.empty((len(table), self.width), np.float32)
        done = self._encode_plain_numbers(table, x) if len(table) <= FEW_ROWS else ()
        for start, covariate in zip(self.starts, self.covariates, strict=False):
            if covariate.name not in done:
                covariate.encode(table, x[:, start : start + covariate.width])
        if self.position:
            x[:, self.starts[-1] :] = self.position.encode(table)
        grouped = self.group is not None and self.group in table.columns
        return Rows(x, group_codes(table, self.group) if self.group and grouped else None)

    def _encode_plain_numbers(self, table: Table, x: NDArray[np.float32]) -> list[str]:
        """Encode the complete numeric covariates in one go, and name them.

        For a few rows, going column by column takes longer than solving does. Anything amiss is
        left to `Covariate.encode`, which explains it.
        """
        plain = [
            (s, c)
            for s, c in zip(self.starts, self.covariates, strict=False)
            if c.width == 1 and not c.levels
        ]
        values = np.array([table.columns[c.name] for _, c in plain])
        if not plain or values.dtype == object or not np.isfinite(values).all():
            return []
        center, scale = np.array([(c.center, c.scale) for _, c in plain]).T
        with np.errstate(over="ignore"):
            x[:, [start for start, _ in plain]] = compress((values.T - center) / scale)
        return [covariate.name for _, covariate in plain]
