"""Looking over a table for values that are probably not measurements."""

from collections.abc import Iterable

import numpy as np

from cmsm.core.notices import Notice
from cmsm.data.table import Table, label

_NINES = [99, 999, 9999, 99999, 999999, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_SENTINELS = np.array([*_NINES, 32767, 32768, 65535, 1e20, 1e30, 9.96921e36])


def sentinel_notices(table: Table, names: Iterable[str]) -> list[Notice]:
    """Flag a column whose extreme is a well-known code for missing, far from its other values."""
    notices = []
    for name in names:
        values = table.columns[name]
        if values.dtype == object or len(values) < 3:
            continue
        for extreme in {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))}:
            if not (np.abs(abs(extreme) - _SENTINELS) <= 1e-6 * _SENTINELS).any():
                continue
            others = values[(values != extreme) & ~np.isnan(values)].astype(np.float64)
            if len(others) == 0:
                continue
            other_sign = extreme < 0 <= others.min()
            if other_sign or np.abs(others - extreme).min() > 2 * others.std():
                count, code = int((values == extreme).sum()), label(extreme)
                message = (
                    f'"{name}" is {code} in {count:,} rows, which looks like a code for missing. '
                    f'It was read as a number; blank it, or filter with "{name} != {code}".'
                )
                notices.append(Notice(code="possible_sentinel", message=message))
    return notices
