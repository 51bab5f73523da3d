import json

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import cmsm
from tests.support.samples import linear, quick_fit


def tune(out, data=None, **options):
    return cmsm.tune(linear(200) if data is None else data, "t", "y", out=out, steps=6, **options)


def test_a_search_resumes_and_writes_settings_that_fit_takes(tmp_path):
    out = tmp_path / "tuned.json"
    first, more, same = (tune(out, trials=n) for n in (2, 4, 4))
    assert (first.trials, more.trials) == (2, 4)
    assert more.score >= first.score
    assert same == more
    assert json.loads(out.read_text()) == more.config
    settings = cmsm.fit(linear(200), "t", "y", members=2, config=out).card.settings
    assert settings.width == more.config["width"]
    assert settings.width % 32 == 0
    assert 1e-4 <= settings.learning_rate <= 1e-3


def test_a_time_budget_ends_the_search_and_pearson_is_an_option(tmp_path):
    found = tune(tmp_path / "tuned.json", seconds=0.001, objective="pearson")
    assert found.trials == 1
    assert (
        found.default_score
        == quick_fit(linear(200), "t", "y", steps=6, members=2).card.report.held_out["y"].pearson
    )


@pytest.mark.slow
def test_weak_trials_are_pruned(tmp_path):
    cmsm.tune(linear(100), "t", "y", out=tmp_path / "tuned.json", trials=12, steps=24)
    journal = JournalStorage(JournalFileBackend(str(tmp_path / "tuned.journal")))
    states = {
        trial.state.name for trial in optuna.load_study(study_name=None, storage=journal).trials
    }
    assert states == {"COMPLETE", "PRUNED"}


def test_a_search_of_other_data_is_not_resumed(tmp_path):
    tune(tmp_path / "tuned.json", trials=1)
    with pytest.raises(cmsm.InputError, match="other data"):
        tune(tmp_path / "tuned.json", linear(200, seed=1), trials=2)
