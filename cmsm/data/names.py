"""Matching the columns that a caller wants to the names that a source has."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from cmsm.errors import InputError, listing, suggestion

# The Copernicus store renamed `time` to `valid_time`; either name finds the other.
_ALIASES = {"valid_time": "time"}
_UNNAMED = re.compile(r"(Unnamed: \d+|__index_level_\d+__)?")


def simplify(name: str) -> str:
    simple = re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())
    return _ALIASES.get(simple, simple)


@dataclass(frozen=True)
class Wanted:
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    all_but: Sequence[str] | None = None  # also take every column that is not listed here
    reserved: Sequence[str] = ()  # names that mean something else, so never a near match
    outcomes: Sequence[str] = ()  # on a grid, no variable may have more dimensions than these

    def pick(self, names: Sequence[str], origin: str, rest: int | None = None) -> dict[str, int]:
        """The index in `names` of each wanted column. `all_but` draws on the first `rest` names."""
        picked = {}
        for name in (*self.required, *self.optional):
            index = self.find(name, names, origin, needed=name in self.required)
            if index is not None:
                picked[name] = index
        if self.all_but is not None:
            excluded = {self.find(name, names, origin, needed=True) for name in self.all_but}
            for index, name in enumerate(names[:rest]):
                spoken_for = index in excluded or index in picked.values()
                if not spoken_for and not _UNNAMED.fullmatch(name.strip()):
                    self.find(name, names, origin, needed=True)  # refuses a repeated name
                    picked[name.strip()] = index
        return picked

    def find(self, name: str, names: Sequence[str], origin: str, *, needed: bool) -> int | None:
        found = [i for i, candidate in enumerate(names) if candidate.strip() == name.strip()]
        if not found:
            taken, simple = {*self.required, *self.reserved}, simplify(name)
            found = [i for i, c in enumerate(names) if c not in taken and simplify(c) == simple]
        if len(found) > 1:
            raise InputError(
                f'Column "{name}" matches {listing(names[i] for i in found)} in {origin}. '
                "Rename or remove all but one."
            )
        if not found and needed:
            raise InputError(f'Column "{name}" is not in {origin}. {suggestion(name, names)}')
        return found[0] if found else None

    def header_score(self, cells: Sequence[str]) -> int:
        """How many of the wanted names a row of cells holds."""
        wanted = {simplify(name) for name in (*self.required, *self.reserved)}
        return len(wanted & {simplify(cell) for cell in cells})
