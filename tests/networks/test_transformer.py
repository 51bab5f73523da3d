import numpy as np
import pytest
import torch

import cmsm
from cmsm.networks.transformer import Context
from tests.support.samples import assert_same, grid, quick_fit

OPTIONS = {"architecture": "transformer", "group": "time", "position": ["lat", "lon"]}


@pytest.fixture(scope="module")
def cells():
    """Groups of different sizes."""
    return (
        grid()
        .to_dataframe()
        .dropna()
        .reset_index()
        .sample(frac=0.8, random_state=0)
        .reset_index(drop=True)
    )


def upper(model, rows):
    return model.capo_bounds(rows, t=0.3, lambdas=1.6).upper[0, :, 0]


def test_row_order_changes_nothing(spatial, cells):
    np.testing.assert_allclose(upper(spatial, cells[::-1])[::-1], upper(spatial, cells), rtol=1e-5)


def test_other_groups_change_nothing_and_no_group_column_means_one_group(spatial, cells):
    day = cells.time == cells.time[0]
    alone = upper(spatial, cells[day].drop(columns="time"))
    np.testing.assert_allclose(alone, upper(spatial, cells)[day], rtol=1e-5)


def test_padding_changes_nothing(spatial):
    x = torch.from_numpy(spatial.reference.x[:9].T).expand(4, -1, -1)
    padded = torch.cat([x, torch.full_like(x, 7.0)], 2)
    present = (torch.arange(18) < 9).expand(4, 1, -1)
    plain = spatial.network.embed(x, Context(x, present[..., :9]))
    torch.testing.assert_close(spatial.network.embed(x, Context(padded, present)), plain)


def test_both_longitude_conventions_agree(spatial, cells):
    eastward = cells.assign(lon=cells.lon % 360)
    assert eastward.lon.max() == 350
    assert_same(spatial.capo_bounds(eastward), spatial.capo_bounds(cells))


def test_a_neighbours_covariates_matter_but_not_its_treatment_or_outcome(spatial, cells):
    before = upper(spatial, cells)
    assert (upper(spatial, cells.assign(aod=9.0, cover=0.0)) == before).all()
    moved = upper(spatial, cells.assign(rh=cells.rh + 0.3 * (cells.index > 0)))
    assert abs(moved[0] - before[0]) > 1e-3


def test_rows_without_an_outcome_serve_as_context_and_their_dose_is_never_seen(cells):
    hidden = cells.index % 4 == 0
    data = cells.assign(cover=cells.cover.mask(hidden))
    fits = [
        quick_fit(rows, "aod", "cover", ["rh", "sst"], steps=5, **OPTIONS)
        for rows in (data, data.assign(aod=data.aod.mask(hidden, 5.0)), data[~hidden])
    ]
    assert (
        fits[0].card.report.context_rows
        == hidden.sum()
        == fits[0].card.report.dropped["without cover"]
    )
    same, masked, without = (fit.apo_bounds().to_frame() for fit in fits)
    assert same.equals(masked)
    assert not same.equals(without)


def test_it_needs_groups(cells):
    with pytest.raises(cmsm.InputError, match="--group"):
        cmsm.fit(cells, "aod", "cover", ["rh"], architecture="transformer")


@pytest.mark.slow
def test_it_beats_the_feed_forward_model_where_neighbours_reveal_a_confounder():
    truth, doses = cmsm.simulate.Clouds(size=6), np.linspace(0.12, 0.4, 8)
    data, roles = truth.sample(200), {"group": "timestamp", "position": ["lats", "lons"]}
    covariates = ["RH850", "RH700", "LTS", "w500", "whoi_sst"]
    r2, error = {}, {}
    for kind in ("mlp", "transformer"):
        model = quick_fit(data, "tot_aod", "cod", covariates, steps=600, architecture=kind, **roles)
        answer = model.apo_bounds(doses, 1)
        assert answer.simulated
        r2[kind] = model.card.report.held_out["cod"].r2
        error[kind] = np.abs(answer.estimate - truth.apo(doses, "cod")).mean()
    assert r2["transformer"] > r2["mlp"] + 0.04
    assert error["transformer"] < error["mlp"] / 2
