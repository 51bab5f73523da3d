"""Data, and how to read it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from cmsm.core.errors import InputError
from cmsm.data.values import Decimal

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Source:
    """Data, with how to read it. It is accepted wherever a path is.

    Attributes:
        data: A path, several paths, or an xarray Dataset.
        select: Picks from a grid by coordinate: `{"level": 850, "time": "2000..2010"}`.
        decimal: The decimal mark, where a file leaves it open.
        encoding: The text encoding, such as "cp1250".
        sheet: The sheet of a workbook.

    Examples:
        >>> data.to_csv("german.csv", sep=";", decimal=",")
        >>> ensemble.capo_bounds(cmsm.Source("german.csv", decimal=","), t=0.5).estimate.shape
        (1000, 1)
    """

    data: "PathLike | Sequence[PathLike] | xr.Dataset"
    select: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    decimal: Decimal | None = field(default=None, kw_only=True)
    encoding: str | None = field(default=None, kw_only=True)
    sheet: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'The decimal mark is "." or ",", not "{self.decimal}".')

    @property
    def paths(self) -> list[Path]:
        """The files to read; none where the data is already in memory."""
        items: Any = self.data if isinstance(self.data, list | tuple) else [self.data]
        if all(isinstance(item, str | os.PathLike) for item in items):
            return [Path(item).expanduser() for item in items]
        return []

    @property
    def origin(self) -> str:
        return " + ".join(path.name for path in self.paths) or "the data"


Data: TypeAlias = Union[
    Source,
    PathLike,
    Sequence[PathLike],
    "pd.DataFrame",
    "xr.Dataset",
    Mapping[str, Any],
    Sequence[Mapping[str, Any]],
]


def as_source(data: Data) -> Source:
    return data if isinstance(data, Source) else Source(data)  # type: ignore[arg-type]
