import numpy as np
import pytest
import torch

from cmsm.core.card import Hyperparameters
from cmsm.networks.dense import Dense
from cmsm.networks.layers import Linear
from cmsm.networks.mlp import FeedForward


@pytest.mark.parametrize("rows", [1, 16, 77])
@pytest.mark.parametrize(
    ("inputs", "outputs", "settings"),
    [
        (1, 32, {}),
        (70, 5, {"width": 9, "depth": 4, "negative_slope": 0.1}),
        (3, 130, {"width": 2, "depth": 1}),
    ],
)
def test_the_kernel_computes_what_torch_does(rows, inputs, outputs, settings):
    hyper, rngs = Hyperparameters(**settings), [np.random.default_rng(seed) for seed in range(3)]
    extractor, last = FeedForward(3, inputs, hyper), Linear(3, hyper.width, outputs, bias=1)
    for layer in (*extractor.modules(), last):
        if isinstance(layer, Linear):
            layer.initialise(rngs)
    x = 5 * rngs[0].normal(size=(rows, inputs)).astype(np.float32)
    with torch.no_grad():
        expected = last(extractor(torch.from_numpy(x.T).expand(3, -1, -1))) + 2
    np.testing.assert_allclose(Dense(extractor, last, 2.0)(x), expected, atol=2e-5)
