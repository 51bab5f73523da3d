"""Training members at once against one after another, and the cost of ten times the rows."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import torch

import cmsm
from benchmarks.measure import race, report, seconds, time_and_memory
from cmsm.core.card import Hyperparameters
from cmsm.training.members import sized, train_members
from cmsm.training.pipeline import prepare_for
from cmsm.training.roles import Roles
from cmsm.training.surface.fitting import fit_means


def stacking():
    data = cmsm.simulate.DoseResponse().sample(1000)
    settings = sized(Hyperparameters(), len(data))
    prepared = prepare_for(data, Roles(treatment="t", outcome="y"), settings)
    located = fit_means(prepared, 0).located

    def train(members):
        train_members(located, settings, 0, members, torch.device("cpu"))

    together, whole = race(
        lambda: train(range(40)), lambda: cmsm.fit(data, "t", "y", progress=False)
    )
    apart = sum(seconds(lambda m=m: train(range(m, m + 1))) for m in range(40))
    measured = f"{apart / together:.1f}x: {together:.1f} s against {apart:.0f} s"
    report("Training 40 members on 1,000 rows", measured)
    report("All of that `fit`", f"{whole:.1f} s")


def at_size(rows):
    truth = cmsm.simulate.DoseResponse()
    cmsm.fit(
        truth.sample(200), "t", "y", config={"steps": 2}, progress=False
    ).apo_bounds()  # load all code
    data, fitted = truth.sample(rows), []
    training = time_and_memory(lambda: fitted.append(cmsm.fit(data, "t", "y", progress=False)))
    return training, time_and_memory(lambda: fitted[0].apo_bounds([0.2, 0.4, 0.6, 0.8], x=data))


def growth():
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh:
        small, large = fresh.map(at_size, (100_000, 1_000_000))
    for work, (time1, memory1), (time2, memory2) in zip(
        ("Training", "APO"), small, large, strict=True
    ):
        measured = f"{time2 / time1:.1f}x: {time1:.1f} s to {time2:.1f} s; "
        measured += f"{memory1:.0f} MB to {memory2:.0f} MB"
        report(f"{work}, 100,000 to 1,000,000 rows", measured)


def main():
    stacking()
    growth()
