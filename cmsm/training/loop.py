"""Gradient descent on a stack of members, each keeping its own best out-of-bag state."""

import math
from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor

from cmsm.core.card import Hyperparameters
from cmsm.networks.layers import Stack
from cmsm.training.batches import Batch, RowSampler

CHECKS = 24  # out-of-bag evaluations in a run
WARM_UP = 0.03
MAX_GRADIENT_NORM = 2.0
WORST_LOG_DENSITY = -30.0  # one wild row must not decide when a member stops

# Called at each check with the share done, and the members' mean best out-of-bag log-likelihood.
Watcher = Callable[[float, float], None]


@torch.enable_grad()
def descend(
    model: Stack, sampler: RowSampler, hyper: Hyperparameters, watch: Watcher | None
) -> None:
    """`hyper` must have been `sized`."""
    steps, batch_size = cast(int, hyper.steps), cast(int, hyper.batch_size)
    out_of_bag, batches = sampler.out_of_bag(), sampler.in_bag(batch_size)
    parameters = list(model.parameters())
    named = list(model.named_parameters())
    groups: list[dict[str, Any]] = [
        {"params": [p for name, p in named if name.endswith("weight")]},
        {"params": [p for name, p in named if not name.endswith("weight")], "weight_decay": 0},
    ]
    optimiser = torch.optim.AdamW(
        groups,
        weight_decay=hyper.weight_decay,
        betas=(0.9, 0.99),
        fused=True,
    )
    best = [parameter.detach().clone() for parameter in parameters]
    best_scores = torch.full((model.members,), -math.inf, device=model.device, dtype=torch.float32)

    for step in range(1, steps + 1):
        rate = min(step / steps / WARM_UP, 1) * (1 + math.cos(math.pi * (step - 1) / steps)) / 2
        for group in optimiser.param_groups:
            group["lr"] = hyper.learning_rate * rate
        batch = next(batches)
        optimiser.zero_grad()
        (-(_log_density(model, batch) * batch.weights).mean(1).sum()).backward()
        _clip_each_member(parameters)
        optimiser.step()

        if step * CHECKS // steps > (step - 1) * CHECKS // steps:
            scores = _score(model, out_of_bag)
            better = scores > best_scores
            best_scores = torch.where(better, scores, best_scores)
            for kept, parameter in zip(best, parameters, strict=True):
                kept[better] = parameter.detach()[better]
            if watch:
                watch(step / steps, float(best_scores.mean()))
    for kept, parameter in zip(best, parameters, strict=True):
        parameter.data = kept
    model.requires_grad_(False).zero_grad()


def _log_density(model: Stack, batch: Batch) -> Tensor:
    return model(batch.x, batch.t, batch.y, batch.location, batch.context)


@torch.no_grad()
def _score(model: Stack, batches: list[Batch]) -> Tensor:  # [member]
    totals = [
        (_log_density(model, b).clamp(min=WORST_LOG_DENSITY) * b.weights).sum(1) for b in batches
    ]
    return torch.stack(totals).sum(0) / sum(batch.weights.sum(1) for batch in batches)


def _clip_each_member(parameters: list[torch.nn.Parameter]) -> None:
    """Clip member by member: a norm over the whole stack would couple them."""
    gradients = [p.grad for p in parameters if p.grad is not None]
    norms = torch.cat([gradient.flatten(1) for gradient in gradients], 1).norm(dim=1)
    factor = (MAX_GRADIENT_NORM / norms).clamp(max=1).view(-1, 1, 1)
    for gradient in gradients:
        gradient *= factor
