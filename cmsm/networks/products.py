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
        members, inputs, rows = x.shape
        table = x.new_zeros((members, inputs + 2, rows))
        table[:, :inputs], table[:, inputs] = x.clamp(-LIMIT, LIMIT), 1
        index = self.factors + (inputs + 2) * torch.arange(members, device=x.device).view(-1, 1, 1)
        factors = table.view(-1, rows).index_select(0, index.flatten())
        first, second, third = factors.view(members, SIZE, 3, rows).unbind(2)
        return first * second * third
