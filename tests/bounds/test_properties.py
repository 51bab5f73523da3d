import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cmsm
from cmsm.bounds.dispatch import solve, solve_in_torch
from cmsm.bounds.mixture import Mixture
from cmsm.core.solver import Solver

component = st.tuples(st.floats(0.01, 1), st.floats(-5, 5), st.floats(0.05, 3))
mixtures = st.lists(component, min_size=1, max_size=5).map(
    lambda rows: np.array(rows).T / [[sum(row[0] for row in rows)], [1], [1]]
)
strengths = st.floats(1, 50)


def brute_force(mixture, lam, sharp, low=-np.inf, high=np.inf):
    """Search every step function over a dense discretisation, without the closed forms."""
    weights, means, scales = mixture
    edges = np.linspace(-30, 30, 30_001)
    mass = np.diff(stats.norm.cdf(edges[:, None], means, scales) @ weights)
    y = ((edges[1:] + edges[:-1]) / 2).clip(low, high)
    mean = mass @ y

    def upper(y, mass, mean):
        y, mass = y[::-1], mass[::-1]
        if sharp:  # weight Λ on the top 1/(1 + Λ) of the mass, and 1/Λ on the rest
            top = np.diff(np.minimum(mass.cumsum(), 1 / (1 + lam)), prepend=0)
            return (lam * top + (mass - top) / lam) @ y
        gain = lam**2 - 1
        return mean + max(
            0, (gain * (mass * (y - mean)).cumsum() / (1 + gain * mass.cumsum())).max()
        )

    return -upper(-y[::-1], mass[::-1], -mean), upper(y, mass, mean)


@given(mixtures, strengths, st.booleans())
def test_equal_to_a_brute_force_search(mixture, lam, sharp):
    found = np.ravel(cmsm.mixture_bounds(*mixture, lam, sharp=sharp))
    np.testing.assert_allclose(found, brute_force(mixture, lam, sharp), atol=2e-4)


@given(
    mixtures,
    strengths,
    st.booleans(),
    st.floats(-4, 2),
    st.floats(0.5, 6),
    st.sampled_from([torch.float32, torch.float64]),
)
def test_a_range_clips_the_distribution_and_not_the_bound(mixture, lam, sharp, low, span, dtype):
    clipped = Mixture(*torch.tensor(mixture, dtype=dtype).unsqueeze(2), low, low + span)
    found = solve(clipped, [lam], Solver(sharp=sharp))[1:, 0]
    np.testing.assert_allclose(found, brute_force(mixture, lam, sharp, low, low + span), atol=1e-3)


@given(mixtures, st.lists(st.floats(1, 1e6), min_size=2, max_size=5).map(sorted), st.booleans())
def test_nested_in_lambda(mixture, lambdas, sharp):
    lower, upper = cmsm.mixture_bounds(*mixture, lambdas, sharp=sharp)
    assert (np.diff(lower) <= 1e-9).all()
    assert (np.diff(upper) >= -1e-9).all()


@given(mixtures, st.booleans(), st.sampled_from([np.float32, np.float64]))
def test_no_width_at_lambda_one(mixture, sharp, dtype):
    lower, upper = cmsm.mixture_bounds(*mixture.astype(dtype), 1, sharp=sharp)
    assert lower == upper
    assert lower[0] == pytest.approx(mixture[0] @ mixture[1], abs=1e-5)


@given(mixtures, strengths, st.floats(-1e3, 1e3), st.integers(-12, 12), st.booleans())
def test_unchanged_by_shift_and_scale(mixture, lam, shift, power, sharp):
    (weights, means, scales), unit = mixture, 10.0**power
    moved = cmsm.mixture_bounds(weights, (means + shift) * unit, scales * unit, lam, sharp=sharp)
    np.testing.assert_allclose(
        np.array(moved) / unit - shift, cmsm.mixture_bounds(*mixture, lam, sharp=sharp), atol=1e-8
    )


@given(mixtures, st.floats(1, 1e6))
def test_sharp_is_never_wider(mixture, lam):
    (lower, upper), (sharp_lower, sharp_upper) = (
        cmsm.mixture_bounds(*mixture, lam, sharp=s) for s in (False, True)
    )
    assert lower - 1e-9 <= sharp_lower <= sharp_upper <= upper + 1e-9


def spiky(count, components):
    generator = torch.Generator().manual_seed(components)
    logits, means, sizes = torch.randn(3, components, count, generator=generator)
    return (4 * logits).softmax(0), means, (3 * sizes - 3).exp()


@pytest.mark.parametrize("sharp", [False, True])
@pytest.mark.parametrize("components", [1, 2, 24])
@pytest.mark.parametrize("limits", [(), (-0.5, 1.0)])
def test_kernel_equals_torch_on_hard_mixtures(sharp, components, limits):
    parts, lambdas, solver = (
        spiky(1000, components),
        [1, 1.001, 1.1, 1.6, 4, 50],
        Solver(sharp=sharp),
    )
    precise = [part.double() for part in parts]
    exact = Mixture(precise[0] / precise[0].sum(0), *precise[1:], *limits)
    expected = solve_in_torch(exact, lambdas, solver)
    error = (solve(Mixture(*parts, *limits), lambdas, solver) - expected).abs()
    assert (error <= 1e-4 * exact.spread() + 2e-7 * expected.abs()).all()


@pytest.mark.parametrize("sharp", [False, True])
def test_chunks_and_threads_change_nothing(sharp):
    parts = [part.T.contiguous() for part in spiky(30_000, 24)]
    whole = cmsm.mixture_bounds(*parts, [1.6, 9], sharp=sharp)
    alone = cmsm.mixture_bounds(*(part[-3:] for part in parts), 9, sharp=sharp)
    assert torch.equal(whole[1][1:, -3:], alone[1])
