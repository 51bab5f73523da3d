"""The curve shapes that the direct path from the treatment can take."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.linalg import eigh
from torch import Tensor, nn

QUANTILES = (0.005, 0.04, 0.15, 0.32, 0.5, 0.68, 0.85, 0.96, 0.995)
SIZE = len(QUANTILES) - 1


class Spline(nn.Module):
    """A natural cubic spline basis (linear beyond its knots), the smoothest shapes first."""

    knots: Tensor
    transform: Tensor  # from (1, t, a cubic for each knot) to the basis
    roughness: Tensor  # each shape's squared curvature, in units of the gentlest bend's

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("knots", torch.zeros(len(QUANTILES), 1, dtype=torch.float64))
        self.register_buffer(
            "transform", torch.zeros(SIZE, 2 + len(QUANTILES), dtype=torch.float64)
        )
        self.register_buffer("roughness", torch.zeros(SIZE, dtype=torch.float64))

    def adapt(self, doses: NDArray[np.float32]) -> None:
        """Put the knots at quantiles of `doses`, and make the basis orthonormal over them."""
        sample = np.quantile(doses, np.linspace(0, 1, 4001)).astype(np.float64)
        knots = np.unique(np.quantile(sample, QUANTILES).round(2))  # tied doses leave fewer
        self.knots[: len(knots), 0] = torch.from_numpy(knots)

        shapes = np.eye(max(len(knots), 2), 2 + len(QUANTILES))
        for row in range(2, len(knots)):
            # A second divided difference of cubics has no square or cube beyond its last knot.
            left, right = 1 / np.diff(knots[row - 2 : row + 1])
            shapes[row, row : row + 3] = left, -left - right, right
        values = shapes @ self._terms(torch.from_numpy(sample)[None]).numpy()
        gram = values @ values.T / len(sample)
        gram += np.diag(1e-10 * gram.diagonal() + 1e-12)
        basis = np.linalg.solve(np.linalg.cholesky(gram), shapes)[1:]

        if len(basis) > 1:  # rotate the bends so that their curvatures are orthogonal too
            between = np.linspace(knots[0], knots[-1], 1000)
            curvature = basis[1:, 2:] @ (between - self.knots.numpy()).clip(min=0)
            roughness, rotation = eigh(curvature @ curvature.T)
            basis[1:] = rotation.T @ basis[1:]
            relative = roughness.clip(min=1e-12 * roughness[-1])
            self.roughness[1 : len(basis)] = torch.from_numpy(relative / relative[0])
        self.transform[: len(basis)] = torch.from_numpy(basis)

    def _terms(self, doses: Tensor) -> Tensor:
        cubics = (doses - self.knots).clamp_(min=0).pow_(3)
        return torch.cat([torch.ones_like(doses), doses, cubics], -2)

    def forward(self, doses: Tensor) -> Tensor:  # [..., 1, row] -> [..., SIZE, row]
        return (self.transform @ self._terms(doses.double())).float()
