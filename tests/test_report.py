"""The report, from the library."""

import html
import re

import numpy as np
import pytest

import cmsm
from cmsm.report.regression import least_squares
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from tests.support import samples
from tests.support.samples import linear, quick_fit


def prepared(data, **roles):
    return prepare(data, Roles(treatment="t", outcome="y", **roles), context=False)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("adjusted", [False, True])
def test_the_plain_regression_is_that_of_statsmodels(adjusted, clustered):
    from statsmodels.formula.api import wls

    rng = np.random.default_rng(0)
    data = linear().assign(w=rng.uniform(1, 3, 400), site=np.arange(400) % 20)
    data = data.assign(sky=rng.choice(["a", "b", "c"], 400), y=data.y + data.site % 3 * data.t)
    rows = prepared(data, covariates=["x", "sky"], weight="w", group="site" if clustered else None)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": data.site}} if clustered else {}
    fit = wls("y ~ t" + " + x + sky" * adjusted, data, weights=data.w)
    fit = fit.fit(**errors or {"cov_type": "HC1"}, use_t=True)
    found = least_squares(rows, 0, "linear", 0.1, adjusted=adjusted)
    assert found == pytest.approx((fit.params["t"], *fit.conf_int(0.1).loc["t"]), rel=1e-4)


def test_there_is_no_regression_where_the_covariates_give_the_dose():
    rows = prepared(linear().assign(copy=lambda data: 2 * data.t))
    assert least_squares(rows, 0, "linear", 0.05, adjusted=True) is None


@pytest.mark.slow
def test_a_report_leads_with_its_finding_and_says_each_warning_once(tmp_path):
    data = linear(600).assign(
        t=lambda d: d.t + 4 * d.x, a=np.arange(600.0), b=np.arange(600.0) % 77
    )
    data.loc[::50, "a"], data.loc[7::50, "b"] = -999, -9999
    model = quick_fit(data, "t", "y", members=40)
    page = model.report(tmp_path / "page.html", data, shift=0.5)
    assert (tmp_path / "page.html").read_text() == page
    assert re.findall("<h2>(.*)</h2>", page) == [
        *(
            "Finding",
            "What it rests on",
            "Yardsticks",
            "Curve",
            "A shift",
            "Checks",
            "Data",
            "Methods",
        ),
        "To reproduce it",
    ]
    text = html.unescape(page)
    assert model.shift_bounds(0.5).sentence in text
    assert f"<td>{samples.least_squares(data[['t', 'y']], 'y', 't').slope:.1f}" in text
    assert text.count("Overlap is poor") == text.count("code for missing") == 1
    assert text.index("<img") < text.index('class="warning"') < text.index("code for missing")
    assert "slope_bounds" not in text


def test_a_report_refuses_before_it_works(demo, tmp_path):
    for options, words in [
        ({"out": tmp_path / "page.pdf"}, ".html"),
        ({"sets": {"all": "x"}}, "which need data"),
        ({"shift": 1, "factor": 2}, "not both"),
    ]:
        with pytest.raises(cmsm.InputError, match=words):
            demo.report(**options)
