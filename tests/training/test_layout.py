"""What is taken for the time, the unit and the fixed effects, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import cmsm
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from tests.support.samples import grid, linear, panel, quick_fit


def prepared(data, **roles):
    return prepare(data, Roles(**{"treatment": "t", "outcome": "y"} | roles), context=False)


def found(data, **roles):
    structure = prepared(data, **roles).columns.structure
    return structure.time, "^".join(structure.unit), list(map(str, structure.factors))


@pytest.mark.parametrize(
    ("roles", "expected"),
    [
        ({"covariates": ["x"]}, (None, "", [])),
        ({"covariates": ["x"], "time": "year", "unit": "iso"}, ("year", "iso", [])),
        ({"covariates": ["x", "iso"], "group": "iso"}, (None, "iso", ["iso"])),
        ({"covariates": ["x", "year"], "group": "iso"}, ("year", "", [])),
        ({"covariates": ["iso", "year"], "group": "iso"}, ("year", "iso", ["iso", "year"])),
        ({"covariates": ["iso", "year"]}, ("year", "iso", ["iso", "year"])),
        ({"fixed_effects": ["year", "iso"]}, ("year", "iso", ["year", "iso"])),
        ({"fixed_effects": " iso [ year ]"}, ("year", "iso", ["iso[year]"])),
        ({"covariates": ["year"], "fixed_effects": "iso"}, ("year", "iso", ["iso"])),
        (
            {"covariates": ["iso"], "group": "iso", "fixed_effects": "year"},
            ("year", "iso", ["year", "iso"]),
        ),
    ],
)
def test_the_defaults_combine_with_what_is_declared(roles, expected):
    assert found(panel(), **roles) == expected


@pytest.mark.parametrize("written", [int, "{}/1".format, "FY{}".format, "{}-01-01".format])
def test_the_time_is_what_tells_a_units_rows_apart(written):
    data = panel().sample(frac=1, random_state=0)
    years = data.pop("year").to_numpy()
    data = data.assign(children=data.x.round(), when=[*map(written, years)])
    own = prepared(data, group="iso")
    assert own.columns.structure.time == "when"
    assert (own.dependence.periods == years - 2000).all()


def test_years_of_schooling_are_no_time():
    assert found(linear().assign(school_years=np.arange(400) % 12)) == (None, "", [])


def test_units_trends_are_removed_unasked_only_where_the_dose_has_them():
    data, roles = panel(), {"covariates": ["iso", "year"], "group": "iso"}
    drift = np.random.default_rng(1).normal(0, 0.2, 60).repeat(15) * (data.year - 2007)
    assert found(data.assign(t=data.t + drift), **roles)[2] == ["iso[year]", "year"]
    assert found(data.assign(y=data.y + drift), **roles)[2] == ["iso", "year"]


def test_a_dose_that_is_the_same_for_all_in_a_year_keeps_its_years():
    data = panel()
    data["t"] = data.groupby("year").t.transform("mean")
    assert found(data, covariates=["iso", "year"], group="iso")[2] == ["iso"]


def test_a_grid_names_its_own_time_and_cells_and_adjusts_for_neither():
    own = prepared(grid(), treatment="aod", outcome="cover")
    structure = own.columns.structure
    assert (structure.time, structure.unit, own.columns.inputs) == (
        "time",
        ["lat", "lon"],
        ["rh", "sst"],
    )
    assert own.dependence.described("time") == [
        "within each lat^lon (19)",
        "within and across the periods of time",
    ]


@pytest.mark.parametrize("group", [None, "g"])
@pytest.mark.parametrize("step", ["4h", "1D"])
def test_neither_a_group_nor_a_missing_date_nor_one_row_a_day_turns_time_off(step, group):
    data = linear().assign(time=pd.date_range("2001", periods=400, freq=step), g=np.arange(400) % 8)
    data.loc[17, "time"] = pd.NaT
    dependence = prepared(data, covariates=["x", "time"], group=group).dependence
    assert (np.diff(dependence.periods) >= 0).all()
    assert dependence.periods.max() > 200
    assert list(dependence.clusters) == [group] * bool(group)


def test_rows_without_a_level_are_dropped_and_counted():
    data = panel()
    data.loc[:2, "iso"] = None
    assert prepared(data, fixed_effects="iso").dropped == {"without iso": 3}


@pytest.mark.parametrize(
    ("roles", "words"),
    [
        ({"fixed_effects": "isoo"}, 'Did you mean "iso"'),
        ({"fixed_effects": "iso["}, "must be spelt as"),
        ({"fixed_effects": "iso^^year"}, "must join different columns"),
        ({"fixed_effects": "year[year]"}, "a trend in what names it"),
        ({"fixed_effects": "year[iso]"}, "A trend must be in a date or a number"),
        ({"fixed_effects": "year.month"}, 'needs "year" to hold dates'),
        ({"fixed_effects": "iso^year"}, '"t" never varies beyond the fixed effects'),
        ({"fixed_effects": "t"}, '"t" is the treatment'),
        ({"time": "iso"}, "The time must be a date or a number"),
        ({"time": "year", "unit": "year"}, "as the time and as the unit"),
    ],
)
def test_a_structure_that_cannot_be_is_refused_with_its_cause(roles, words):
    with pytest.raises(cmsm.InputError, match=words):
        quick_fit(panel(), "t", "y", ["x"], **roles)
