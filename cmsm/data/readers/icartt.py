"""ICARTT files of format 1001, as from aircraft and field campaigns."""

import re
from dataclasses import replace
from pathlib import Path

from cmsm.core.errors import InputError
from cmsm.data import codes
from cmsm.data.names import Wanted
from cmsm.data.readers.delimited import read_laid_out
from cmsm.data.readers.encodings import detect_encoding
from cmsm.data.readers.layout import Layout
from cmsm.data.source import Source
from cmsm.data.table import Table

_LIMITS = re.compile(r"^[UL]LOD_FLAG: *(-\d+)", re.MULTILINE)  # beyond the limits of detection


def read(path: Path, source: Source, wanted: Wanted) -> Table:
    encoding, _ = detect_encoding(path, source.encoding)
    with path.open(encoding=encoding) as file:
        length = int((first := file.readline()).partition(",")[0])
        lines = [first, *(file.readline() for _ in range(length - 1))]
    header = [[field.strip() for field in line.split(",")] for line in lines]
    count, names = int(header[9][0]), header[-1]
    if not len(names) - 1 == count == len(header[10]) == len(header[11]):
        raise InputError(
            f"{path.name} declares {count} variables, but its scales, codes or names on line "
            f"{length} are not as many. Mend its header."
        )
    described = [header[8], *header[12 : 12 + count]]  # each is: name, units, and any long name
    units = {index: line[1] for index, line in enumerate(described) if line[1:] and line[1]}
    layout = Layout(encoding, ",", length, names, ".", list(range(len(names))), units, [])
    table, flags = read_laid_out(path, layout, wanted), _LIMITS.findall("".join(lines))
    for name, index in wanted.pick(names, path.name).items():
        if index:
            table = codes.without(table, [header[11][index - 1], *flags], [name])
            if (scale := float(header[10][index - 1])) != 1:
                table = replace(table, columns=table.columns | {name: table.numbers(name) * scale})
    return table
