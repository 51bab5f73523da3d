"""Dates and missing-value codes, and what `where` may compare."""

import numpy as np
import pandas as pd
import pytest

import cmsm
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from tests.support.samples import linear

DAYS = pd.date_range("2019-12-20", periods=60, freq="3D")
YEARS = DAYS.year + (DAYS.day_of_year - 1) / np.where(DAYS.is_leap_year, 366, 365)
SPELLINGS = [
    *("%Y%m%d", "%Y%m%d%H%M", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%dT%H:%M:%SZ", "%Y%m%dT%H%M%S"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%Y %I:%M %p", "%d-%m-%Y %H:%M"),
    *("%d-%b-%Y", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%a, %d %b %Y %H:%M:%S GMT"),
]


def column(values, name="a", **options):
    return read(cmsm.Source({name: values}, **options), WantedColumns([name]))


def kept(data, where, **options):
    roles = Roles(treatment="t", outcome="y", covariates="x", where=where)
    return len(prepare(cmsm.Source(data, **options), roles, context=False).t)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_date_in_any_spelling(tmp_path, spelling):
    pd.DataFrame({"a": DAYS.strftime(spelling), "b": 1}).to_csv(tmp_path / "d.csv", index=False)
    table = read(tmp_path / "d.csv", WantedColumns(["a"]))
    np.testing.assert_allclose(table.numbers("a"), YEARS, rtol=0, atol=1e-9)


def test_excels_date_cells(tmp_path):
    pd.DataFrame({"a": DAYS, "b": 1}).to_excel(tmp_path / "d.xlsx", index=False)
    table = read(tmp_path / "d.xlsx", WantedColumns(["a"]))
    np.testing.assert_allclose(table.numbers("a"), YEARS, rtol=0, atol=1e-9)


def test_an_unproven_order_is_asked_for_or_taken_from_the_header():
    dates = ["01/02/2021", "03/02/2021"]
    with pytest.raises(cmsm.InputError, match="--date-order"):
        column(dates).numbers("a")
    assert column(dates, date_order="dmy").numbers("a")[0] == pytest.approx(
        2021 + 31 / 365, abs=1e-9
    )
    name = "Date (mm/dd/yyyy)"
    assert column(dates, name).numbers(name)[0] == pytest.approx(2021 + 1 / 365, abs=1e-9)
    with pytest.raises(cmsm.InputError, match="day first in some"):
        column(["13/02/2021", "02/13/2021", "01/01/2021"]).numbers("a")


def test_large_numbers_are_not_dates():
    assert column([20200101, 20201399]).numbers("a").tolist() == [20200101, 20201399]


@pytest.mark.parametrize(
    "where", ["x>2020-01-01", "x!=north", "day>north", "kind>3", "kind!=2020-01-01"]
)
def test_unlike_things_are_not_compared(where):
    with pytest.raises(cmsm.InputError, match=where[0]):
        kept(linear(60).assign(day=DAYS, kind=["north", "south"] * 30), where)


@pytest.mark.parametrize("code", [-9999, -999.9, -99.99, 9999, 1e20, -32768])
def test_a_far_well_known_code_is_missing(code):
    table = column([*np.linspace(-3, 20, 30), code])
    assert table.missing("a").tolist() == [False] * 30 + [True]
    assert [notice["code"] for notice in table.notices] == ["possible_sentinel"]


def test_a_well_known_number_among_its_like_is_data():
    table = column(np.arange(950, 1000))
    assert not table.missing("a").any()
    assert not table.notices


def test_named_and_declared_codes(tmp_path):
    assert column([1, -7, "void"], missing=[-7, "void"]).missing("a").tolist() == [0, 1, 1]
    (tmp_path / "d.csv").write_text("# missing value: -1\na,b\n-1,2\n-2,3\n")
    assert read(tmp_path / "d.csv", WantedColumns(["a"])).missing("a").tolist() == [True, False]


@pytest.mark.parametrize("where", [["lon>=-20", "lon<=20"], ["lon>=320"]])
@pytest.mark.parametrize("west", [0, -180])
def test_where_takes_longitudes_in_either_convention(where, west):
    data = linear(360).assign(lon=np.arange(360.0) + west)
    assert kept(data, where) == (41 if len(where) == 2 else 40)
