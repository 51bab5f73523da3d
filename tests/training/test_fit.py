import json

import numpy as np
import pytest
import torch

import cmsm
from cmsm.core.card import Hyperparameters
from cmsm.training.bootstrap import Bootstrap
from cmsm.training.members import train_members
from cmsm.training.pipeline import prepare_for
from cmsm.training.presets import PRESETS, resolve
from cmsm.training.roles import Roles
from cmsm.training.surface.fitting import fit_means
from tests.support.samples import codes, linear, quick_fit


def test_the_same_data_and_seed_give_the_same_model_and_leave_global_randomness_alone():
    state = torch.get_rng_state()
    first, again, other = (
        quick_fit(linear(), "t", "y", seed=s, config={"dropout": 0.1}).apo_bounds()
        for s in (1, 1, 2)
    )
    assert first == again
    assert first != other
    assert torch.equal(torch.get_rng_state(), state)


def test_the_report_accounts_for_every_row(capsys):
    data = linear()
    data.loc[:9, "t"] = data.loc[5:24, "y"] = np.nan
    data["keep"] = data.index < 390
    report = quick_fit(data, "t", "y", ["x"], where="keep == true", progress=True).card.report
    assert report.dropped == {"fail keep == true": 10, "without t": 10, "without y": 15}
    assert (report.rows_read, report.rows_used) == (400, 365)
    assert "365 used, 35 dropped" in capsys.readouterr().err


def test_held_out_scores_are_those_of_the_true_model():
    fit = quick_fit(linear(4000), "t", "y", steps=200).card.report.held_out["y"]
    assert fit.r2 == pytest.approx(8 / 9, abs=0.015)
    assert fit.log_likelihood == pytest.approx(-0.5 * np.log(2 * np.pi * np.e), abs=0.05)
    assert fit.coverage_90 == pytest.approx(0.9, abs=0.02)


def test_groups_are_resampled_whole():
    groups = np.arange(60) % 6
    counts = Bootstrap(60, groups, 0, range(50)).of_rows(np.arange(60))
    assert (counts == np.tile(counts[:, :6], 10)).all()
    assert (counts.sum(1) == 60).all()
    assert (counts == 0).any(1).all()


@pytest.mark.slow
def test_repeated_rows_do_not_narrow_the_interval_with_or_without_a_group():
    copies = linear(100).assign(id=range(100)).loc[np.arange(100).repeat(9)]
    once, *repeated = (
        quick_fit(rows, "t", "y", ["x"], members=200, steps=5, group=g).apo_bounds(0, 1)
        for rows, g in ((linear(100), None), (copies, None), (copies, "id"))
    )
    for answer in repeated:  # taken as independent, they would make it a third as wide
        width = answer.ci_upper - answer.ci_lower
        assert width == pytest.approx(once.ci_upper - once.ci_lower, rel=0.3)


def test_the_reference_populations_sampling_error_is_in_the_interval():
    data = linear().assign(y=lambda d: 10 * d.x + 0.1 * d.y)
    model = quick_fit(data, "t", "y", members=40)
    own, fixed = (model.apo_bounds(0, 1, x) for x in (None, data))
    assert (own.ci_upper - own.ci_lower).item() == pytest.approx(2 * 2.02 * 10 / 20, rel=0.35)
    assert (fixed.ci_upper - fixed.ci_lower).item() < 0.5


@pytest.mark.parametrize("architecture", ["mlp", "transformer"])
@pytest.mark.slow
def test_the_reference_population_stands_for_every_group(architecture):
    rng, site = np.random.default_rng(0), np.arange(60).repeat(np.arange(60) * 4 + 30)
    data = linear(len(site)).assign(site=site, climate=rng.normal(0, 3, 60)[site])
    data = data.assign(y=data.y + data.climate)
    model = quick_fit(data, "t", "y", group="site", steps=2, members=20, architecture=architecture)
    kept = model.reference
    assert kept.needed.sum() <= 5000
    assert len(np.unique(kept.groups[kept.needed])) == 60
    assert len(kept) == (len(data) if architecture == "transformer" else kept.needed.sum())
    own, whole = (model.apo_bounds(0, 1, x).estimate.item() for x in (None, data))
    assert own == pytest.approx(whole, abs=0.03)  # from eight groups, it would be off by 1


def test_a_transformer_with_too_many_rows_keeps_groups_from_every_kind(monkeypatch):
    monkeypatch.setattr("cmsm.training.reference.MAX_CONTEXT", 1000)
    site = np.arange(4000) // 40
    data = linear(4000).assign(site=site, climate=np.random.default_rng(0).normal(0, 3, 100)[site])
    data = data.assign(y=data.y + data.climate)
    model = quick_fit(data, "t", "y", group="site", steps=2, members=20, architecture="transformer")
    assert np.bincount(model.reference.groups).tolist() == [40] * 25
    own, whole = (model.apo_bounds(0, 1, x).estimate.item() for x in (None, data))
    assert own == pytest.approx(whole, abs=0.25)  # 25 at random would be off by 0.5


@pytest.mark.parametrize("architecture", ["mlp", "transformer"])
def test_with_dropout_a_member_does_not_depend_on_its_shard(architecture):
    data = linear().assign(day=(np.arange(400) ** 0.5).astype(int))  # groups of all sizes
    settings = Hyperparameters(architecture=architecture, dropout=0.3, steps=20, batch_size=32)
    prepared = prepare_for(data, Roles(treatment="t", outcome="y", group="day"), settings)
    located = fit_means(prepared, 0).located
    together, apart = (
        train_members(located, settings, 0, members, torch.device("cpu")).block.linear.weight[-1]
        for members in (range(4), range(3, 4))
    )
    torch.testing.assert_close(apart, together, atol=1e-4, rtol=0)


def test_weights_reach_both_the_fit_and_the_apo():
    data = linear(2000)
    heavy = data.index % 2 == 0  # these rows alone have slope 5 and high x
    data = data.assign(
        x=data.x + 3 * heavy, y=data.y + 3 * heavy * (1 + data.t), w=np.where(heavy, 99, 1)
    )
    hidden = quick_fit(data.assign(noise=np.sin(data.index)), "t", "y", ["noise"], weight="w")
    assert np.diff(hidden.apo_bounds([-1, 1], 1).estimate).item() / 2 == pytest.approx(5.4, abs=0.3)
    model = quick_fit(data, "t", "y", ["x"], weight="w")
    assert model.apo_bounds(0, 1).estimate.item() == pytest.approx(3, abs=0.3)
    assert model.apo_bounds(0, 1, data).estimate.item() == pytest.approx(1.5, abs=0.3)


def test_each_outcome_has_its_own_curve_and_must_be_chosen(survey):
    slopes = [
        np.diff(survey.apo_bounds([50, 200], outcome=o).estimate).item() / 150
        for o in ("score", "cost")
    ]
    assert slopes == pytest.approx([0.02, -1], rel=0.15)
    with pytest.raises(cmsm.InputError, match='"score", "cost"'):
        survey.apo_bounds()


def test_too_few_members_for_alpha_is_a_warning(demo):
    assert "alpha_unsupported" not in codes(demo.apo_bounds(0.5, alpha=0.05))
    assert "alpha_unsupported" in codes(demo.apo_bounds(0.5, alpha=0.01))


@pytest.mark.parametrize(
    ("preset", "expected"),
    [
        ("synthetic", (96, 4, 0.05, 0.04, 1.5e-3)),
        ("acce-nn", (256, 3, 0.04, 0.2, 1e-4)),
        ("acce-transformer", (256, 3, 0.01, 0.5, 2e-4)),
    ],
)
def test_presets_are_the_papers_and_train(preset, expected):
    data = linear(60).assign(day=np.arange(60) % 6)
    s = quick_fit(data, "t", "y", group="day", preset=preset, steps=1, members=1).card.settings
    assert (s.width, s.depth, s.negative_slope, s.dropout, s.learning_rate) == expected
    assert len(PRESETS) == 3


def test_a_settings_file_overrides_a_preset_and_is_checked(tmp_path):
    path = tmp_path / "settings.json"
    path.write_text(json.dumps({"width": 8, "layer_norm": True}))
    settings = resolve(None, "synthetic", path)
    assert (settings.width, settings.depth) == (8, 4)
    path.write_text(json.dumps({"widht": 8}))
    with pytest.raises(cmsm.InputError, match="widht: Unknown field"):
        resolve(None, None, path)
