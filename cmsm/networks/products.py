"""The products of covariates that each member's direct path uses."""

import torch
from torch import Tensor, nn

SIZE = 8
LIMIT = 3.0  # factors are held within this, so that a cube cannot run away beyond the data


class Products(nn.Module):
    factors: Tensor  # [member, SIZE, 3]: features by index; after them comes a 1, then a 0

    def __init__(self, members: int, inputs: int) -> None:
        super().__init__()
        self.register_buffer("factors", torch.full((members, SIZE, 3), inputs + 1))

    def forward(self, x: Tensor) -> Tensor:  # [member, feature, row] -> [member, SIZE, row]
        ones = x.new_ones((len(x), 1, x.shape[2]))
        table = torch.cat([x.clamp(-LIMIT, LIMIT), ones, 0 * ones], 1)
        members = torch.arange(len(x), device=x.device).view(-1, 1, 1)
        return table[members, self.factors].prod(2)
