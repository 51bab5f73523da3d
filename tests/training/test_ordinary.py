"""Rows that repeat, doses that are shared, gaps, and doses of few values."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.designs import ordinary
from cmsm.training.prepare import prepare
from cmsm.training.roles import Roles
from model_store import ModelStore
from tests.support.samples import codes, grid, least_squares, linear, means_of, quick_fit

X, T = np.random.default_rng(7).normal(size=(2, 1000))
COUNTY = np.arange(1000) % 100


def reported(model):
    return {notice["code"]: notice["message"] for notice in model.card.report.warnings}


@pytest.mark.parametrize(
    ("covariates", "doses", "groups", "clusters"),
    [
        ([X[COUNTY]], T[COUNTY], None, 100),
        ([X[COUNTY]], T[COUNTY].round(), None, 100),
        ([X, X[COUNTY]], T[COUNTY].clip(0), None, 100),
        ([X], T[COUNTY], COUNTY, 100),
        ([X[COUNTY]], T[np.arange(1000) % 200], None, 200),
        ([X], T[COUNTY % 8], COUNTY % 8, 8),
        ([X[COUNTY + 100 * k].round(1) for k in range(3)], T[COUNTY].round(1), None, 100),
        ([X], T.round(1), COUNTY, None),
        ([X[COUNTY]], T.clip(1.7), None, None),
        ([X.round(), COUNTY % 2], (X + 0.1 * T).round(), None, None),
        ([X.round(1)], (X + 0.3 * T).round(1), None, None),
    ],
    ids=[
        "copies",
        "copies with a rounded dose",
        "a county's heaped dose",
        "a group's dose",
        "two doses for each county",
        "the dose of a few groups",
        "copies with everything rounded",
        "a rounded dose",
        "nearly all in one heap",
        "few values of everything",
        "a rounded dose that follows a rounded covariate",
    ],
)
def test_shared_doses_are_told_from_those_that_are_only_equal(covariates, doses, groups, clusters):
    data = pd.DataFrame(np.column_stack(covariates)).assign(t=doses, y=X, g=groups)
    names, group = range(len(covariates)), None if groups is None else "g"
    roles = Roles(treatment="t", outcome="y", covariates=list(names), group=group)
    found = prepare(data, roles, context=False).dependence.assigned
    assert (None if found is None else found.max() + 1) == clusters


@pytest.mark.parametrize(
    ("doses", "y", "clusters"),
    [
        (T[COUNTY], X + X[COUNTY], 100),
        (T[COUNTY], X[COUNTY] > 0, 100),
        (T[COUNTY].round(), X[COUNTY], 200),
        (T[COUNTY], X + np.sin(3 * T[COUNTY]) + 5 * (T[COUNTY] > 0), None),
        (T.round(1), np.sin(9 * T.round(1)) + 0.01 * X, None),
        (np.log((20 + 5 * T).round()), X + T, None),
        (np.maximum(T[COUNTY], 0), X + X[COUNTY], (T[:100] > 0).sum() + 10 * (T[:100] < 0).sum()),
    ],
    ids=[
        "shared errors",
        "copies",
        "rounded copies",
        "only a curve",
        "a grid",
        "a grid's logarithm",
        "a limit",
    ],
)
def test_without_a_witness_the_outcome_shows_which_rows_got_their_dose_together(doses, y, clusters):
    data = pd.DataFrame({"x": np.arange(1000) // 100 % 2, "t": doses, "y": y})
    found = prepare(data, Roles(treatment="t", outcome="y"), context=False).dependence.assigned
    assert (None if found is None else found.max() + 1) == clusters


@pytest.mark.slow
def test_one_large_cluster_gets_no_jump_of_its_own():
    data = linear(600)
    plain, copied = (
        quick_fit(own, "t", "y", members=20, steps=5).effect_bounds(data.t[0], 1, 1)
        for own in (data, data.loc[[*data.index, *[0] * 200]])
    )
    assert np.ptp(copied.estimate_ci) < 1.5 * np.ptp(plain.estimate_ci)


def test_copies_of_rows_change_neither_the_slope_nor_its_interval():
    data = linear(400)
    copied = data.loc[data.index.repeat(1 + COUNTY[:400] % 6)]
    model, fit = quick_fit(copied, "t", "y", members=40), least_squares(data, "y", "t")
    slope = model.slope_bounds(local=True, lambdas=1)
    assert slope.estimate == pytest.approx(fit.slope, abs=0.5 * fit.error)
    assert np.ptp(slope.estimate_ci) == pytest.approx(3.92 * fit.error, rel=0.3)
    assert model.card.report.groups == 400
    assert "in only 400 clusters" in reported(model)["shared_doses"]


@pytest.mark.parametrize("design", [ordinary.group_dose, ordinary.unnamed_groups])
@pytest.mark.slow
def test_a_groups_dose_is_not_learnt_by_heart(design):
    trial = design(np.random.default_rng(0))
    model = quick_fit(trial.data, "t", "y", members=20, **trial.options)
    slope = model.slope_bounds(local=True, lambdas=1)
    assert slope.dose_spread == pytest.approx(1, abs=0.2)
    assert 0.4 < slope.estimate_ci[0] < 1 < slope.estimate_ci[1] < 1.6


@pytest.mark.slow
def test_a_dose_that_never_varies_within_large_groups_is_not_said_to_be_learnt_there():
    group, age = np.arange(8000) % 40, linear(8000)
    data = age.assign(t=T[group], y=age.y - 2 * age.t + 3 * X[group], g=group)
    assert "within_groups" not in reported(quick_fit(data, "t", "y", ["x"], group="g", steps=5))


@pytest.mark.slow
def test_a_refit_without_the_witness_keeps_the_clusters():
    data = linear(1000).assign(witness=X[COUNTY], t=T[COUNTY])
    model = quick_fit(data, "t", "y", steps=5)
    reduced, control = model._without(["witness"], data)
    assert control.card == model.card
    assert reduced.card.report.groups == model.card.report.groups == 100


def test_clusters_that_cut_across_the_groups_count_as_well():
    data = pd.DataFrame({"x": X[COUNTY], "t": T[COUNTY], "y": X, "year": np.arange(1000) // 100})
    ways = quick_fit(data, "t", "y", group="year").card.report.dependence
    assert ways[:2] == [
        "within each year (10)",
        "within each cluster that got its dose together (100)",
    ]


@pytest.fixture(scope="module")
def gappy():
    data = ordinary.gappy(np.random.default_rng(0)).data
    return data, quick_fit(data, "t", "y", members=10)


def test_gaps_in_a_confounder_give_the_answer_of_the_complete_rows_and_say_so(gappy, tmp_path):
    data, model = gappy
    fit, slope = least_squares(data.dropna(), "y", "t"), model.slope_bounds(local=True, lambdas=1)
    assert slope.estimate == pytest.approx(fit.slope, abs=0.5 * fit.error)
    assert least_squares(data.fillna(0), "y", "t").slope > 5 * fit.error
    assert model.card.report.dropped == {"without x0": data.x0.isna().sum()}
    assert "gaps_matter" in codes(slope)
    assert "typical value" in str(model.capo_bounds(data[:20], 0))
    assert "typical value" not in str(model.capo_bounds(data.dropna()[:20], 0))
    ModelStore(tmp_path).save("m", model)
    assert ModelStore(tmp_path).load("m").card == model.card


@pytest.mark.slow
def test_a_refit_without_the_gappy_covariate_keeps_to_the_same_rows(gappy):
    data, model = gappy
    reduced, control = model._without(["x0"], data)
    assert control.card == model.card
    assert reduced.reference.doses.tolist() == model.reference.doses.tolist()
    assert model.calibrate_covariates(data).to_frame()["lambda"].idxmax() == "x0"


@pytest.mark.slow
@pytest.mark.parametrize("design", [ordinary.gaps_by_outcome, ordinary.gaps_in_extremes])
def test_weights_restore_the_population_where_gaps_depend_on_the_outcome(design):
    data = design(np.random.default_rng(0), 20_000).data
    found = means_of(data)[1]
    everyone = found.columns.outcomes[0].standardise(data.y)
    errors = np.hstack([found.y - everyone.mean(), found.y**2 - np.square(everyone).mean()])
    assert np.abs(errors.mean(0)).max() > 0.15
    assert np.average(errors, 0, found.weights) == pytest.approx([0, 0], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [X * T[::-1], np.cos(4 * X)], ids=["a product", "a wave"])
def test_gaps_are_mended_whatever_shape_the_confounding_has(shape):
    data = pd.DataFrame({"a": X, "b": T[::-1], "t": shape + T, "y": shape + X[::-1]})
    assert means_of(data.assign(a=data.a.mask(COUNTY < 30)))[1].complete == ["a"]


@pytest.mark.slow
def test_small_biases_from_many_covariates_add_up():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(3000, 10))).add_prefix("x")
    common, gaps = x.sum(axis=1) / 10**0.5, rng.random(x.shape) < 0.03
    given = {"t": common + rng.normal(size=3000), "y": common + rng.normal(size=3000)}
    assert not means_of(x.mask(gaps & (np.arange(10) == 0)).assign(**given))[1].complete
    assert len(means_of(x.mask(gaps).assign(**given))[1].complete) >= 7


@pytest.mark.parametrize("role", ["nothing", "only the outcome"])
def test_gaps_in_a_covariate_that_does_not_confound_cost_no_rows(role):
    data = linear(1000).assign(z=X)
    data = data.assign(y=data.y + data.z * (role != "nothing"), z=data.z.mask(COUNTY < 20))
    found = means_of(data)[1]
    assert (len(found.rows), [n["code"] for n in found.notices]) == (1000, ["imputed_values"])


@pytest.mark.slow
def test_fixed_effects_make_up_for_gaps_in_what_a_groups_rows_share():
    size = X[COUNTY]
    data = pd.DataFrame({"g": COUNTY, "t": size + T, "y": 2 * size + X[::-1]})
    data["size"] = np.where(COUNTY < 30, np.nan, size)
    found = means_of(data, group="g", covariates=["g", "size"])[1]
    assert len(found.rows) == 1000
    assert "gaps_matter" not in {notice["code"] for notice in found.notices}


def test_with_too_few_complete_rows_the_gaps_are_filled_and_every_answer_warns():
    data = pd.DataFrame({"x": X, "t": 2 * X + T, "y": 3 * X + T[::-1]})[:400]
    model = quick_fit(data.assign(x=data.x.mask(data.index >= 28)), "t", "y")
    assert model.card.report.rows_used == 400
    assert "The complete rows are too few" in str(model.apo_bounds(0))


def test_rows_that_no_complete_row_resembles_are_kept_with_a_warning():
    data, gap = linear(1000), COUNTY < 25
    model = quick_fit(data.assign(x=data.x.mask(gap), y=data.y + 8 * gap), "t", "y")
    found = model.apo_bounds(0, 1)
    assert found.estimate[0] == pytest.approx(2, abs=0.2)
    assert "too unlike those" in str(found)


@pytest.mark.slow
def test_a_transformer_keeps_rows_with_gaps_as_context():
    cells = grid(60)
    cells["rh"] = cells.rh.where(np.random.default_rng(1).random(cells.rh.shape) > 0.3)
    options = {"architecture": "transformer", "group": "time", "position": ["lat", "lon"]}
    model = quick_fit(cells, "aod", "cover", ["rh", "sst"], steps=5, **options)
    assert model.card.report.context_rows == model.card.report.dropped["without rh"] > 250
    assert model.slope_bounds(local=True, lambdas=1).estimate == pytest.approx(100, abs=8)


def test_a_dose_of_few_values_is_asked_at_those_values():
    model = quick_fit(
        linear().assign(t=lambda d: (d.t + 1.5).round().clip(0, 3)), "t", "y", steps=5
    )
    assert model.apo_bounds().t.tolist() == model.slope_bounds().t.tolist() == [0, 1, 2, 3]


@pytest.mark.slow
def test_covariates_that_leave_nothing_of_the_dose_are_named():
    data = linear(1000).assign(a=X, b=T, t=X + np.tanh(T))
    model = quick_fit(data, "t", "y", steps=5)
    assert 'through "a", "b". ' in reported(model)["dose_explained"]
    assert "dose_explained" in codes(model.effect_bounds(0, 1, 1))
    assert "dose_explained" not in reported(quick_fit(data, "t", "y", ["x", "a"], steps=5))


@pytest.mark.slow
def test_a_numeric_group_among_the_covariates_is_said_to_be_fixed_effects():
    data = linear(1000).assign(g=COUNTY, t=T[COUNTY])
    found = reported(quick_fit(data, "t", "y", ["x", "g"], group="g", steps=5))
    assert 'fixed effects of "g"' in found["fixed_effects"]
    assert 'never varies within "g"' in found["dose_explained"]
    assert "leave it out" not in found["dose_explained"]
    assert reported(quick_fit(data, "t", "y", ["x"], group="g", steps=5)).keys() <= {
        "shared_doses",
        "poor_fit",
    }
