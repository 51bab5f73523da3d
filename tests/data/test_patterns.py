"""Patterns among covariates, and the flag that confirms a guessed code."""

import re
import shlex

import numpy as np
import pytest

import cmsm
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from service.cli import options
from tests.support.samples import grid, linear

DATA = linear().assign(reg661=lambda d: d.x**2, reg662=lambda d: d.x**3, region=1, yield_=2)


def covariates(data, treatment="t", outcome="y", **roles):
    found = prepare(data, Roles(treatment=treatment, outcome=outcome, **roles), context=False)
    return [covariate.name for covariate in found.columns.covariates]


def test_a_pattern_takes_the_columns_that_fit_and_have_no_other_role(tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    for data in (DATA, path):
        assert covariates(data, covariates=["reg662", "reg66*", "y*"]) == [
            "reg662",
            "reg661",
            "yield_",
        ]
        assert covariates(data, exclude="reg*") == ["x", "yield_"]
    assert covariates(grid(), "aod", "cover", covariates=["s*", "r*"]) == ["sst", "rh"]


def test_a_column_with_a_star_in_its_name_is_itself_and_a_pattern_must_fit():
    data = DATA.rename(columns={"region": "reg*"})
    assert covariates(data, covariates="reg*") == ["reg*"]
    with pytest.raises(cmsm.InputError, match=r'No column .* fits "zone\*"'):
        covariates(DATA, covariates=["x", "zone*"])


def test_the_flag_in_a_codes_warning_confirms_it_and_spares_other_columns():
    data = linear().rename(columns={"x": "x, mean"}).assign(level=np.arange(400.0))
    data.loc[::40, "x, mean"], data.loc[3::40, "y"], data.loc[5, "t"] = 200, -9999, 777
    wanted = WantedColumns(list(data.columns))
    guessed = read(cmsm.Source(data, missing=[777]), wanted)
    [notice] = guessed.notices
    [flag] = shlex.split(re.search("(--missing=.*) confirms", notice["message"])[1])
    confirmed = read(cmsm.Source(data, missing=options.names(flag.partition("=")[2])), wanted)
    assert not confirmed.notices
    assert [confirmed.missing(name).sum() for name in data] == [10, 1, 10, 0]
