"""Row filters such as `age >= 18`: parsed, never evaluated."""

import operator
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cmsm.core.errors import InputError
from cmsm.data.table import Table, label
from cmsm.data.values import meaning

_OPERATORS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_COMPARISON = re.compile(
    rf"""([^<>=!]+)({"|".join(_OPERATORS)})\s*("[^"]*"|'[^']*'|[^<>=!&|()]+)"""
)
_CONNECTIVE = re.compile(r"[^'\"]*\s(and|or)\s.*")


@dataclass(frozen=True)
class Condition:
    column: str
    symbol: str
    value: float | str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = _COMPARISON.fullmatch(text.strip())
        value = (
            meaning(match[3].strip("\"'"))
            if match and not _CONNECTIVE.fullmatch(match[3])
            else None
        )
        if not match or value is None or (isinstance(value, str) and match[2][0] in "<>"):
            raise InputError(
                f'Cannot read the condition "{text}". Write one comparison, such as "age >= 18" or '
                '"region == north", and give several conditions one by one.'
            )
        return cls(match[1].strip().strip("\"'`"), match[2], value)

    def holds(self, table: Table) -> NDArray[np.bool_]:
        """A missing value meets no condition."""
        compare, present = _OPERATORS[self.symbol], ~table.missing(self.column)
        values = table.columns[self.column]
        if self.symbol[0] not in "<>" and (values.dtype == object or isinstance(self.value, str)):
            labels = np.array(
                [label(v) if there else "" for v, there in zip(values, present, strict=True)]
            )
            return present & compare(labels, label(self.value))
        # Compare in the column's own precision, so that a float32 0.07 is not above 0.07.
        numbers = values if values.dtype.kind == "f" else table.numbers(self.column)
        return present & compare(numbers, self.value)
