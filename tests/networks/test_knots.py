import numpy as np
import pytest
import torch

from cmsm.networks.expansion import Functions


@pytest.mark.parametrize("way", ["forward", "in_torch"])
def test_functions_are_linear_between_their_knots_and_level_beyond(way):
    rng, counts = np.random.default_rng(0), np.arange(2, 70)
    knots = rng.uniform(0.01, 0.1, (len(counts), 69)).cumsum(1).astype(np.float32) - 1
    places = np.hstack([knots, 3 * rng.normal(size=(len(counts), 50))]).astype(np.float32)
    knots[np.arange(69) >= counts[:, None]] = np.inf
    values = [rng.normal(size=count).astype(np.float32) for count in counts]
    tables = {
        "forms": np.eye(len(counts), dtype=np.float32),
        "offsets": np.zeros((len(counts), 1), np.float32),
        "cyclic": np.zeros((len(counts), 1), bool),
        "knots": knots,
        "last": counts[:, None] - 2,
        "coordinate": np.arange(len(counts)),
        "start": (counts.cumsum() - counts)[:, None],
        "values": np.concatenate(values),
    }
    functions = Functions(**{name: torch.from_numpy(table) for name, table in tables.items()})
    expected = [
        np.interp(at, own[: len(v)], v) for at, own, v in zip(places, knots, values, strict=True)
    ]
    found = getattr(functions, way)(torch.from_numpy(places))
    np.testing.assert_allclose(found, expected, atol=1e-4)
