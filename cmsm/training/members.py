"""Training some or all of an ensemble's members, and its model of the treatment."""

import math

import torch

from cmsm.card import Settings
from cmsm.networks import propensity
from cmsm.networks.layers import Stack
from cmsm.networks.network import Network
from cmsm.training import direct
from cmsm.training.batches import GroupSampler, RowSampler
from cmsm.training.bootstrap import Bootstrap, Stream, generator
from cmsm.training.loop import Watcher, descend
from cmsm.training.prepare import TrainingSet
from cmsm.training.screening import choose_products


def sized(settings: Settings, rows: int) -> Settings:
    """Fill in the batch size and the number of steps, both of which grow slowly with the data."""
    usual_batch = 64 if rows < 5000 else 128 if rows < 50_000 else 256
    batch_size = settings.batch_size or usual_batch
    # A small batch or learning rate needs more steps to go as far.
    slowness = max(usual_batch / batch_size, Settings().learning_rate / settings.learning_rate, 1)
    usual_steps = min(700 * max(rows / 1000, 1) ** 0.38, 8000)
    steps = settings.steps or round(usual_steps * math.sqrt(slowness))
    return settings.model_copy(update={"batch_size": batch_size, "steps": steps})


def train_members(
    data: TrainingSet,
    settings: Settings,
    seed: int,
    members: range,
    device: torch.device,
    watch: Watcher | None = None,
) -> Network:
    network = Network(len(members), data.columns, settings)
    network.spline.adapt(data.t[data.observed])
    bootstrap = Bootstrap(data.rows, seed, members)
    choose_products(network, data, bootstrap)
    _initialise(network, data, seed, members, device)
    direct.fit_outcomes(network, data, bootstrap, trained=False)

    rngs = [generator(seed, Stream.BATCHES, member) for member in members]
    sampler = (GroupSampler if network.attends else RowSampler)(data, bootstrap, rngs, device)
    with network.dropping_out(seed * 1000 + members.start):
        descend(network, sampler, settings, watch)
    direct.fit_outcomes(network, data, bootstrap, trained=True)
    return network


def train_propensity(
    data: TrainingSet, steps: int, seed: int, device: torch.device
) -> propensity.Propensity:
    """`steps` is what the outcome's network gets; this smaller task needs about half."""
    model, members = propensity.Propensity(data.columns.width), range(propensity.MEMBERS)
    bootstrap = Bootstrap(data.rows, seed, members)
    _initialise(model, data, seed, members, device)
    direct.fit_treatment(model, data, bootstrap)

    settings = propensity.SETTINGS.model_copy(
        update={"batch_size": 128, "steps": min(steps // 2 + 1, 2000)}
    )
    rngs = [generator(seed, Stream.BATCHES, member) for member in members]
    descend(model, RowSampler(data, bootstrap, rngs, device), settings, None)
    return model


def _initialise(
    model: Stack, data: TrainingSet, seed: int, members: range, device: torch.device
) -> None:
    model.initialise([generator(seed, Stream.WEIGHTS, member) for member in members])
    # A feature that is always 0 gets no gradient, and would keep its random weights.
    model.get_parameter("extractor.embed.weight").data[
        :, :, torch.as_tensor(~data.rows.x.any(0))
    ] = 0
    model.to(device)
