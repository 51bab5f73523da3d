"""Excel workbooks. Formulas give the values that were saved with them."""

import warnings
from pathlib import Path

import openpyxl

from cmsm.data.names import WantedColumns
from cmsm.data.readers.sheets import from_sheets
from cmsm.data.source import Source
from cmsm.data.table import Table


def read(path: Path, source: Source, wanted: WantedColumns) -> Table:
    sheets = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs record too small a size, which would lose rows
            sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    return from_sheets(sheets, source, wanted, path.name)
