import json
from pathlib import Path

import numpy as np
import pytest
import torch

import cmsm

KNOWN = json.loads((Path(__file__).parents[1] / "fixtures" / "mixture_bounds.json").read_text())
CASES = pytest.mark.parametrize("case", KNOWN["cases"], ids=lambda case: case["name"])
KINDS = pytest.mark.parametrize("kind", ["cmsm", "sharp"])


def error(case, kind, dtype):
    weights, means, scales = (np.array(case[k], float) for k in ("weights", "means", "scales"))
    spread = np.sqrt(weights @ ((means - case["mean"]) ** 2 + scales**2))
    # float32 cannot hold 101326.6 to 1e-4, so it is given the mixture about its mean.
    shift = case["mean"] * (dtype == np.float32)
    parts = (part.astype(dtype) for part in (weights, means - shift, scales))
    found = np.array(cmsm.mixture_bounds(*parts, KNOWN["lambdas"], sharp=kind == "sharp"))
    assert found.dtype == dtype
    return (
        np.abs(found.astype(float) + shift - [case[kind]["lower"], case[kind]["upper"]]).max()
        / spread
    )


@CASES
@KINDS
def test_float64_meets_the_known_answers(case, kind):
    assert error(case, kind, np.float64) < 1e-8


@CASES
@KINDS
def test_float32_kernel_meets_the_known_answers(case, kind):
    assert error(case, kind, np.float32) < 1e-4


def test_result_has_the_kind_of_the_input_and_a_leading_lambda_axis():
    parts = np.full(4, 0.25), np.arange(24.0).reshape(2, 3, 4), np.ones((3, 4))
    lower, upper = cmsm.mixture_bounds(*parts, [1, 2, 3, 4, 5])
    tensors = cmsm.mixture_bounds(
        *(torch.tensor(p, requires_grad=True) for p in parts), [1, 2, 3, 4, 5]
    )
    assert isinstance(lower, np.ndarray)
    assert lower.shape == (5, 2, 3)
    assert torch.equal(tensors[1], torch.from_numpy(upper))


def test_an_empty_batch_has_empty_bounds():
    assert cmsm.mixture_bounds(np.ones((0, 1)), np.ones((0, 1)), np.ones((0, 1)), 2)[0].shape == (
        1,
        0,
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [0.5, 0.7]}, "sum to 1"),
        ({"weights": [1.5, -0.5]}, "non-negative"),
        ({"means": [0, np.nan]}, "means must be finite"),
        ({"means": [0, 1, 2]}, "broadcast"),
        ({"scales": [1, 0]}, "positive"),
        ({"lambdas": [0.9]}, r"lambdas\[0\].*greater than or equal to 1"),
        ({"lambdas": []}, "at least 1"),
        ({"method": "newton"}, "method"),
        ({"method": "line", "sharp": True}, "sharp"),
        ({"draws": 100}, "takes no draws"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"weights": [0.5, 0.5], "means": [0, 1], "scales": [1, 1], "lambdas": [2]}
    with pytest.raises(cmsm.InputError, match=message):
        cmsm.mixture_bounds(**good | change)
