import numpy as np
import pytest
import torch

import cmsm
from cmsm.bounds.mixture import Mixture
from cmsm.bounds.points import draw

METHODS = ["grid-mc", "grid-gh", "line", "gradient"]
WEIGHTS = np.array([[0.4, 0.6], [0.8, 0.2], [0.5, 0.5]])
MEANS = np.array([[1.5, 0.7], [0.0, 2.0], [0.0, 0.0]])
SCALES = np.array([[0.2, 0.2], [0.5, 1.0], [1.0, 1.0]])
PARTS = WEIGHTS, MEANS, SCALES
LAMBDAS = [1, 1.2, 3]


def algorithm_1(draws, mean, lam):
    def kappa(w):
        return mean + np.mean(w * (draws - mean)) / (1 / (lam**2 - 1) + np.mean(w))

    return min(kappa(h - draws > 0) for h in draws), max(kappa(draws - h > 0) for h in draws)


@pytest.mark.parametrize("method", ["grid-mc", "line"])
def test_equals_a_literal_algorithm_1_on_the_same_draws(method):
    means = (WEIGHTS * MEANS).sum(1)
    draws = (
        draw(Mixture(*(torch.from_numpy(p.T) for p in PARTS)), 100, seed=7).offsets.numpy()
        + means[:, None]
    )
    expected = [algorithm_1(y, mean, 1.6) for y, mean in zip(draws, means, strict=True)]
    found = cmsm.mixture_bounds(*PARTS, 1.6, method, draws=100, seed=7)
    np.testing.assert_allclose(np.concatenate(found).T, expected, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_converges_to_grid(method):
    exact = np.array(cmsm.mixture_bounds(*PARTS, LAMBDAS))
    few, many = (4, 400) if method == "grid-gh" else (20, 10_000)
    coarse, fine = (
        np.abs(cmsm.mixture_bounds(*PARTS, LAMBDAS, method, draws=n) - exact).max()
        for n in (few, many)
    )
    assert fine < min(0.02, coarse / 4)


@pytest.mark.parametrize("method", METHODS)
def test_an_answer_does_not_depend_on_the_rest_of_the_batch(method):
    together = np.array(cmsm.mixture_bounds(*PARTS, LAMBDAS, method, seed=3))
    alone = cmsm.mixture_bounds(*(part[1] for part in PARTS), 3, method, seed=3)
    np.testing.assert_allclose(np.ravel(alone), together[:, 2, 1], atol=1e-7)


def test_the_seed_decides_the_draws():
    first, again, other = (cmsm.mixture_bounds(*PARTS, 2, "grid-mc", seed=s)[1] for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize("method", METHODS)
def test_an_ensemble_answers_by_every_method(demo, method):
    question = {"x": {"x": [1.0]}, "t": 0.5, "lambdas": 1.6}
    answer = demo.capo_bounds(**question, method=method, draws=500)
    assert answer.method == method
    np.testing.assert_allclose(answer.upper, demo.capo_bounds(**question).upper, atol=0.01)
