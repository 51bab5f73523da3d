"""Official statistics, swaths and surveys: what a file declares is applied, and what it adds to its
table is skipped with a word. Unless said otherwise, each holds the values of `clean.csv`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cmsm
from cmsm.data.inspection import inspect
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles

FOLDER = Path(__file__).parents[1] / "fixtures" / "inputs"
CLEAN = pd.read_csv(FOLDER / "clean.csv")
NAMES = ["dose", "x", "y"]
SPACED = ["site", "year", "month", "day", "hour", *NAMES]


def source(pattern, **options):
    return cmsm.Source(sorted(FOLDER.glob(pattern)), **options)


def said(table):
    return " ".join(notice["message"] for notice in table.notices)


def of_text(tmp_path, text, names, **options):
    (path := tmp_path / "data.txt").write_text(text)
    return read(cmsm.Source(path, **options), WantedColumns(names))


@pytest.mark.parametrize(
    ("data", "gaps", "words"),
    [
        (source("subtotals.txt"), (0, 0, 0), "5 rows of subtotals.txt are totals"),
        (source("eos_swath.he5"), (0, 0, 0), ""),
        (source("code_200.csv"), (8, 8, 8), "is -200 in 8 rows"),
        (source("ames_1001.nas"), (0, 12, 0), ""),
        (source("merged_header.xlsx"), (0, 0, 0), ""),
        (source("quoted_footer.txt"), (0, 0, 0), ""),
        (source("colon_flags.csv"), (0, 72, 0), 'carry the marks "p"'),
        (source("station_marks.txt"), (0, 14, 0), '"Provisional"'),
        (source("station_[dxy]*.txt"), (0, 0, 0), 'differ in "SOURCE"'),
        (source("zero_scale.he5", select={"Pressure": 500}), (0, 0, 0), ""),
        (source("no_header.csv", columns=NAMES), (0, 0, 0), ""),
        (source("no_header.txt", columns=SPACED), (0, 0, 0), ""),
        (source("portable.por"), (0, 0, 0), ""),
    ],
    ids=lambda value: getattr(value, "origin", ""),
)
def test_a_file_gives_the_values_of_its_clean_twin(data, gaps, words):
    table = read(data, WantedColumns(NAMES, numeric=NAMES, outcomes=["y"]))
    assert tuple(table.missing(name).sum() for name in NAMES) == gaps
    for name in NAMES:
        present, rounding = ~table.missing(name), 0.51 if name == "x" else 0.006
        assert table.numbers(name)[present] == pytest.approx(CLEAN[name][present], abs=rounding)
    assert words in said(table) if words else not table.notices


@pytest.mark.parametrize(
    ("file", "names"),
    [
        ("two_time_axes.grib", ["u10", "sp", "t2m"]),
        ("two_swaths.h5", ["B/input/dose", "B/x", "B/result/y"]),
    ],
)
def test_fields_that_are_not_asked_for_are_not_in_the_way(file, names):
    table = read(FOLDER / file, WantedColumns(names, outcomes=names[-1:]))
    assert np.column_stack(list(table.columns.values())) == pytest.approx(
        CLEAN.to_numpy(), abs=0.01
    )


@pytest.mark.parametrize(
    ("file", "shown"),
    [("merged_header.xlsx", ["Site", *NAMES, "z"]), ("two_time_axes.grib", ["sp", "tp"])],
)
def test_inspection_hides_no_column(file, shown):
    assert {line[0] for line in inspect(source(file)).lines} >= set(shown)


@pytest.mark.parametrize(
    ("file", "units"),
    [
        ("eos_swath.he5", ["DU", "hPa", "K"]),
        ("station_marks.txt", ["mm", "%", "degC"]),
        ("ames_1001.nas", ["ug/m3", "%", "1/Mm"]),
    ],
)
def test_declared_units_are_kept(file, units):
    assert list(map(read(FOLDER / file, WantedColumns(NAMES)).units, NAMES)) == units


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (source("no_header.csv"), "has no header. Name all its 3 columns: --columns"),
        (source("no_header.txt"), "has no header. Name all its 8 columns"),
        (source("no_header.txt", columns=NAMES), "was given 3 names"),
        (source("portable.por", columns=NAMES), "names its own columns"),
        (source("weather.epw"), "EnergyPlus.*read_epw"),
    ],
)
def test_what_cannot_be_read_says_what_to_do(data, message):
    for attempt in (lambda: read(data, WantedColumns(NAMES)), lambda: inspect(data)):
        with pytest.raises(cmsm.InputError, match=message):
            attempt()


def test_a_header_is_found_below_a_long_table_that_has_none(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text("0.5,1.5,2.5\n" * 8000 + "\n" + (FOLDER / "clean.csv").read_text())
    assert read(path, WantedColumns(NAMES)).numbers("y") == pytest.approx(CLEAN["y"])


@pytest.mark.parametrize("column", ["sport", "drink"])
def test_none_is_a_level_among_words(column):
    roles = Roles(treatment="dose", outcome="y", covariates=[column], where=f"{column}!=Much")
    found = prepare(FOLDER / "none_level.sav", roles, context=False)
    assert (len(found.rows), found.columns.covariates[0].levels) == (80, ["None", "Some"])


@pytest.mark.parametrize(
    ("values", "options", "gaps"),
    [
        (["1.5", "None"], {}, 1),
        (["31.01.2020", "None"], {}, 1),
        (["a", "None"], {"missing": "None"}, 1),
        (["a", "None"], {}, 0),
    ],
)
def test_none_is_missing_among_numbers_or_dates_or_when_named(values, options, gaps):
    assert (
        read(cmsm.Source({"a": values}, **options), WantedColumns(["a"])).missing("a").sum() == gaps
    )


@pytest.mark.parametrize(
    ("others", "heap", "is_code"),
    [
        (np.linspace(-5, 40, 50), -200, True),
        (np.linspace(0, 900, 50), -9900, True),
        (np.linspace(0, 30, 50), 8888, True),
        (np.linspace(0, 20, 50), 98, True),
        (np.linspace(300, 320, 50), 0, False),
        (np.linspace(0, 30, 50), 100, False),
        (np.linspace(18, 89, 50), 90, False),
        (np.arange(50) % 4, 50, False),
        (np.linspace(0, 30, 50), 217.3, False),
    ],
)
def test_a_round_value_far_from_all_others_is_a_code_but_a_real_heap_is_data(others, heap, is_code):
    table = read({"a": [*others, *[heap] * 6]}, WantedColumns(["a"]))
    assert (table.missing("a").sum(), bool(table.notices)) == (6 * is_code, is_code)


ROWS = "".join(f"{name},{i},{i + 0.5}\n" for i, name in enumerate("abcdef"))


@pytest.mark.parametrize(
    ("label", "options", "rows"),
    [
        ("Total", {}, 6),
        ("East Total", {}, 6),
        ("Subtotal:", {}, 6),
        ("Total", {"missing": "none"}, 7),
        ("Totally", {}, 7),
        ("Sum", {}, 6),
        ("Nitrogen total", {}, 7),
    ],
)
def test_totals_are_left_out_unless_asked_for(tmp_path, label, options, rows):
    table = of_text(tmp_path, f"area,a,b\n{ROWS}{label},15,18\n", ["a"], **options)
    assert (len(table), "line 8" in said(table)) == (rows, rows == 6)


def test_a_sheet_loses_its_totals_and_names_repeated_columns_by_the_cell_above(tmp_path):
    rows = [["Area", "2001", None, "2002", None], [None, "men", "women", "men", "women"]]
    rows += [[name, 1.5, 2.5, 3.5, 4.5] for name in ("a", "b", "Total", "c")]
    pd.DataFrame(rows).to_excel(path := tmp_path / "a.xlsx", header=False, index=False)
    assert (
        read(path, WantedColumns(["Area", "2002 women"])).numbers("2002 women").tolist()
        == [4.5] * 3
    )


def test_columns_may_be_named_by_years_or_in_a_labelled_comment(tmp_path):
    assert list(of_text(tmp_path, f"geo,2001,2002\n{ROWS}", ["geo"]).columns) == ["geo"]
    text = "# data_fields: site a b\n" + ROWS.replace(",", " ")
    assert of_text(tmp_path, text, ["b"]).numbers("b")[0] == 0.5


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    with pytest.raises(cmsm.InputError, match='line 3: "#DIV/0!" is not a number'):
        of_text(tmp_path, "a,b\n1,2\n#DIV/0!,3\n" + "4,5\n" * 6, ["a"]).numbers("a")


def test_a_last_row_that_was_cut_short_is_no_footnote(tmp_path):
    with pytest.raises(cmsm.InputError, match="Line 8"):
        of_text(tmp_path, "a,b,c\n" + "1,2,3\n" * 6 + "4", ["a"])


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    ("attrs", "values", "words"),
    [
        ({"ScaleFactor": 0.5, "Offset": 10.0, "MissingValue": 7}, [11, 12, np.nan], ""),
        ({"SCALE_FACTOR": "0.5", "CodeMissingValue": "7"}, [1, 2, np.nan], ""),
        ({"Slope": 0.5, "Intercept": 0.0}, [2, 4, 7], "Slope = 0.5, which was not applied"),
    ],
)
def test_packing_is_applied_in_any_spelling_or_else_named(tmp_path, stored, attrs, values, words):
    data = xr.Dataset({"a": ("n", np.array([2, 4, 7], np.int16), attrs)})
    data.to_netcdf(tmp_path / "a.nc")
    table = read(tmp_path / "a.nc" if stored else data, WantedColumns(["a"]))
    assert table.numbers("a") == pytest.approx(values, nan_ok=True)
    assert words in said(table) if words else not table.notices
