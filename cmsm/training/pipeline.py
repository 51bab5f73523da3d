"""From prepared data to a `FittedModel`, step by step."""

from typing import Any

from pydantic import Field

from cmsm.core.card import Hyperparameters, ModelCard, Report
from cmsm.core.errors import InputError
from cmsm.core.formats import FORMAT
from cmsm.core.progress import progress_bar
from cmsm.core.validation import Frozen
from cmsm.data.domain import Domain
from cmsm.data.source import Data
from cmsm.fitted import FittedModel
from cmsm.hardware.devices import choose_device
from cmsm.hardware.modes import own_modes
from cmsm.hardware.threads import allowed_cores, torch_threads
from cmsm.networks.network import Network
from cmsm.training import explained, gaps, leftover, omitted, within
from cmsm.training.assess import assess
from cmsm.training.blending import blend, moves
from cmsm.training.bootstrap import Stream, generator
from cmsm.training.members import sized, train_members, train_propensity
from cmsm.training.prepare import TrainingSet, prepare
from cmsm.training.reference import reference_population
from cmsm.training.roles import Roles
from cmsm.training.shards import train_in_shards
from cmsm.training.sharpening import sharpen
from cmsm.training.spread import spread_members
from cmsm.training.surface.fitting import Means

MEANS_SHARE, NETWORKS_SHARE = 0.55, 0.3  # of the progress bar


class Plan(Frozen):
    members: int = Field(ge=1, le=1000)
    seed: int = Field(ge=0, lt=2**32)


def prepare_for(data: Data, roles: Roles, hyper: Hyperparameters) -> TrainingSet:
    attends = hyper.architecture == "transformer"
    if attends and roles.group is None:
        raise InputError("A transformer attends within groups. Name them, as in --group time.")
    prepared = prepare(data, roles, context=attends)
    prepared.arm_sizes()
    explained.refuse_absorbed(prepared)
    return prepared


@own_modes()
def fit_prepared(
    data: TrainingSet,
    hyper: Hyperparameters,
    plan: Plan,
    device: str,
    scheduler: Any = None,
    progress: bool | None = None,
) -> FittedModel:
    here = choose_device(device, for_workers=scheduler is not None)
    with torch_threads(allowed_cores()), progress_bar("Training", progress) as bar:
        means = gaps.complete_case_means(data, plan.seed, lambda done: bar.show(MEANS_SHARE * done))
        located, hyper = means.located, sized(hyper, int(means.data.observed.sum()))

        def show(done: float, *_: float) -> None:
            bar.show(MEANS_SHARE + NETWORKS_SHARE * done)

        if scheduler is None:
            network = train_members(located, hyper, plan.seed, range(plan.members), here, show)
        else:
            network = train_in_shards(
                located, hyper, plan.seed, plan.members, device, scheduler, show
            )
        model = assemble(means, network.to(here), hyper, plan.seed)
        bar.conclude(model.card.summary())
    return model.to(str(here))


def assemble(means: Means, network: Network, hyper: Hyperparameters, seed: int) -> FittedModel:
    data, located, members = means.data, means.located, network.members
    bootstrap = data.resamples(seed, range(members))
    blend(network, located, bootstrap, seed)
    moved = moves(network, located, bootstrap)
    sharpen(means, network, moved)
    surface, freedom = spread_members(means, members, seed, moved)
    reference = reference_population(data, surface, members, seed, attends=network.attends)

    held_out = assess(network, located, bootstrap, seed)
    leftovers, confounded = leftover.check(
        located, held_out.rows, held_out.residuals, generator(seed, Stream.CHECK)
    )
    ratios, narrowed = within.check(means)
    fixed = explained.check(means, generator(seed, Stream.CHECK))
    used, groups = int(data.observed.sum()), data.rows.groups
    sizes = data.arm_sizes()
    freedoms = [round(freedom, 2)] if freedom else []
    freedoms += [max(size - 1, 1) for size in sizes or ()]
    report = Report(
        rows_read=data.rows_read,
        rows_used=used,
        dropped=data.dropped,
        context_rows=len(data.rows) - used,
        groups=None if groups is None else int(groups.max()) + 1,
        reference_rows=len(reference),
        held_out=held_out.fits,
        warnings=data.notices
        + held_out.notices
        + confounded
        + omitted.check(means)
        + narrowed
        + fixed,
        terms={name: fit.terms for name, fit in zip(held_out.fits, means.outcomes, strict=True)},
        residual_confounding=leftovers,
        within_groups=ratios,
        arm_sizes=sizes,
        dependence=data.dependence.described(data.columns.structure.time),
        freedom=min(freedoms, default=None),
        dose_shares=explained.shares(means),
    )
    card = ModelCard(
        columns=data.columns,
        settings=hyper,
        members=members,
        seed=seed,
        where=data.where,
        simulated=data.simulated,
        report=report,
        format=FORMAT,
        data_digest=data.digest,
        complete=data.complete or [],
    )
    propensity = None  # with two arms, the dose's mean is all of its distribution
    if not data.columns.treatment.arms:
        propensity = train_propensity(located, hyper.steps or 0, seed, network.device).cpu()
    if data.levels:  # as any other rows would be, without leaving their own residuals out
        reference, _ = data.levels.locate(reference)
    network, domain = network.cpu(), Domain.of(data.rows, data.columns)
    return FittedModel(
        card, network, propensity, surface, reference, domain, held_out.sample, levels=data.levels
    )
