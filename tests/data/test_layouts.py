"""Small files laid out as real ones are. In each, y = 2 t + x + noise."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cmsm
from cmsm.data.inspection import inspect
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read
from cmsm.data.writing import write_table
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from tests.support.samples import linear, quick_fit

FOLDER = Path(__file__).parents[1] / "fixtures" / "inputs"
ROLES = {"treatment": "t", "outcome": "y", "covariates": "x"}
PLAIN = """own_packing_*.nc unsigned_valid_range.nc groups.nc rotated_pole.nc daily_scalar_*.nc
one_variable_each_*.csv whitespace.txt whitespace_commented_header.txt toa5.dat units_row.txt
long_header.ict footer.csv two_tables.csv zipped_csv.zip table.RData table.rds table.dta table.sav
table.xpt table.xls table.feather table.jsonl"""
CASES = [
    *((name, {}, 120) for name in PLAIN.split()),
    ("compact_dates.csv", {"where": "STAMP>=2020-01-01"}, 60),
    ("compact_dates.csv", {"where": "STAMP_START<2020-01-01"}, 60),
    ("slash_dates.csv", {"where": "Date!=2019-11-02"}, 114),
    ("colon_dates_999.txt", {}, 105),
    ("fill_9999.csv", {}, 105),
    ("fill_9p99.csv", {}, 105),
    ("default_integer_fill.nc", {}, 105),
    ("small_classic.nc", {}, 40),
    ("groups.nc", {"treatment": "results/t"}, 120),
    ("dims_without_coords.nc", {"select": {"bottom_top": 0}, "group": "Time"}, 150),
    ("latitude_other_name.nc", {"weight": "area"}, 120),
    ("granule_*.nc", {}, 160),
    ("flat_time_counter_*.nc", {}, 160),
    ("overlap_*.nc", {"select": {"time": "..2020-11"}}, None),
]


def source(pattern, **options):
    return cmsm.Source(sorted(FOLDER.glob(pattern)), **options)


def prepared(pattern, select=None, missing=None, **roles):
    data = source(pattern, select=select or {}, missing=missing)
    return prepare(data, Roles(**ROLES | roles), context=False)


@pytest.mark.parametrize(("pattern", "options", "rows"), CASES, ids=[case[0] for case in CASES])
def test_the_rows_and_their_relation_are_read(pattern, options, rows):
    training = prepared(pattern, **options)
    assert rows in (None, len(training.t))
    table = read(source(pattern, select=options.get("select", {})), WantedColumns(list("txy")))
    t, x, y = (table.numbers(name) for name in "txy")
    assert np.nanmax(np.abs(y - 2 * t - x)) < 0.5


@pytest.mark.parametrize("name", ["fill_9999.csv", "fill_9p99.csv"])
def test_a_guessed_code_is_warned_of_in_answers_and_can_be_kept(name):
    assert len(prepared(name, missing="none").t) == 120
    answer = quick_fit(source(name), **ROLES).apo_bounds(t=1)
    assert "possible_sentinel" in [warning["code"] for warning in answer.warnings]


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("toa5.dat", ["degC", "%"]),
        ("units_row.txt", ["hPa", "mm"]),
        ("long_header.ict", ["ppb"] * 2),
    ],
)
def test_units_are_the_columns(name, units):
    columns = prepared(name).columns
    assert [columns.treatment.units, columns.outcomes[0].units] == units


def test_area_weights_find_the_latitude_by_its_attributes():
    latitude = xr.load_dataset(FOLDER / "latitude_other_name.nc").nav_lat.values.ravel()
    weights, cosine = (
        prepared("latitude_other_name.nc", weight="area").weights,
        np.cos(np.radians(latitude)),
    )
    np.testing.assert_allclose(weights / weights.sum(), cosine / cosine.sum(), rtol=1e-5)


def test_a_map_keeps_its_projection(tmp_path):
    data = source("rotated_pole.nc")
    quick_fit(data, **ROLES).capo_bounds(data, t=1).to_xarray().to_netcdf(tmp_path / "map.nc")
    written = xr.load_dataset(tmp_path / "map.nc")
    pole = written[written.estimate.attrs["grid_mapping"]]
    assert pole.attrs == xr.load_dataset(FOLDER / "rotated_pole.nc").pole.attrs


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("calendar_*.nc", "360_day.*noleap"),
        ("overlap_*.nc", "overlap at 2020-12-01.*--select"),
        ("bands.tif", "GeoTIFF.*gdal_translate"),
        ("swath.hdf", "HDF4.*Convert it"),
    ],
)
def test_what_cannot_be_read_is_named(pattern, message):
    with pytest.raises(cmsm.InputError, match=message):
        prepared(pattern)


@pytest.mark.parametrize(
    ("name", "select", "roles", "rows"),
    [
        ("era5_members.grib", {"isobaricInhPa": 850, "number": 0}, ("z", "t", ["latitude"]), 29280),
        ("wrf_mercator.nc", {"bottom_top": 0}, ("QVAPOR", "T", ["P"]), 9216),
        (
            "tempo_no2.nc4",
            {"xtrack": "0..99"},
            ("latitude", "vertical_column_stratosphere", ["longitude"]),
            None,
        ),
    ],
)
@pytest.mark.slow
def test_real_model_output_and_swaths_train(shared, name, select, roles, rows):
    used = quick_fit(cmsm.Source(shared / name, select=select), *roles).card.report.rows_used
    assert used == rows if rows else 10_000 < used <= 13_100


def test_inspect_shows_types_units_ranges_and_gaps():
    lines = {line[0]: line[1:] for line in inspect(source("colon_dates_999.txt")).lines}
    assert lines["y"] == ["number", "", "15 (12%)", "0.102 to 4.814"]
    assert lines["Date(dd:mm:yyyy)"] == ["date", "", "", "2019-11-02 to 2019-11-21"]
    assert "120 rows" in inspect(source("one_variable_each_*.csv")).title


def test_inspect_shows_groups_and_dimensions_without_torch():
    program = (
        "import sys; sys.modules['torch'] = None; sys.argv[0] = 'cmsm'\n"
        "from service.cli.app import main; main()"
    )
    command = [sys.executable, "-c", program, "inspect", FOLDER / "groups.nc"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "scan 10, pixel 12" in shown
    assert "results/t" in shown


def test_an_absent_column_points_to_inspect():
    with pytest.raises(cmsm.InputError, match=r"cmsm inspect .*footer.csv"):
        prepared("footer.csv", treatment="dose")


@pytest.mark.parametrize("name", ["gaps.xlsx", "gaps.csv"])
def test_inspect_finds_the_header_above_rows_with_gaps(tmp_path, name):
    frame = linear(30).assign(one=1, same=1)[["one", "same", "x", "t", "y"]]
    frame.loc[:3, ["x", "t", "y"]] = np.nan
    write_table(frame, tmp_path / name)
    assert [line[0] for line in inspect(cmsm.Source(tmp_path / name)).lines[1:]] == list(frame)
