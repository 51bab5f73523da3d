import numpy as np
import pytest
import torch

from cmsm.networks.knots import by_torch, knot_below


@pytest.mark.parametrize("search", [knot_below, by_torch])
def test_the_knot_below_is_found_on_between_and_beyond_the_knots(search):
    rng, counts = np.random.default_rng(0), np.arange(2, 70)
    knots = np.sort(rng.normal(size=(len(counts), 69)), axis=1).astype(np.float32)
    places = np.hstack([knots, 3 * rng.normal(size=(len(counts), 50))]).astype(np.float32)
    knots[np.arange(69) >= counts[:, None]] = np.inf
    last = counts[:, None] - 2
    expected = ((knots[:, None] < places[..., None]).sum(-1) - 1).clip(0, last)
    np.testing.assert_array_equal(search(*map(torch.from_numpy, (knots, last, places))), expected)
