"""`cmsm.fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from pydantic import Field

from cmsm.analysis.overlap import Domain
from cmsm.card import FORMAT, Architecture, ModelCard, Report, Settings
from cmsm.data.schema import Frozen
from cmsm.data.source import Data
from cmsm.devices import choose_device
from cmsm.ensemble import Ensemble
from cmsm.errors import InputError
from cmsm.networks.network import Network
from cmsm.parallel import allowed_cores, torch_threads
from cmsm.progress import progress_bar
from cmsm.queries import parse
from cmsm.training import leftover, presets
from cmsm.training.assess import assess, fit_notices
from cmsm.training.blending import blend
from cmsm.training.bootstrap import Stream, generator
from cmsm.training.members import resamples, sized, train_members, train_propensity
from cmsm.training.prepare import Located, TrainingSet, prepare
from cmsm.training.reference import reference_population
from cmsm.training.roles import Roles
from cmsm.training.sharpening import sharpen
from cmsm.training.spread import spread_members
from cmsm.training.surface.fitting import Means, fit_means

Names = str | Sequence[str]
Range = tuple[float | None, float | None]

MEANS_SHARE = 0.3  # of the progress bar


class Plan(Frozen):
    members: int = Field(ge=1, le=1000)
    seed: int = Field(ge=0, lt=2**32)


def fit(
    data: Data,
    treatment: str,
    outcome: Names,
    covariates: Names | None = None,
    members: int = 40,
    seed: int = 0,
    *,
    exclude: Names | None = None,
    categorical: Names | None = None,
    group: str | None = None,
    weight: str | None = None,
    position: Names | None = None,
    where: Names | None = None,
    outcome_range: Range | Mapping[str, Range] | None = None,
    architecture: Architecture | None = None,
    preset: str | None = None,
    config: presets.Config | None = None,
    device: str = "auto",
    scheduler: Any = None,
    progress: bool | None = None,
) -> Ensemble:
    """Train an ensemble of conditional densities p(outcome | covariates, treatment).

    Args:
        data: A DataFrame, an xarray Dataset, one or more paths, or a `Source`.
        covariates: By default, every column that has no other role and is not in `exclude`.
        members: Each trains on its own bootstrap resample. A 95% interval needs at least 39.
        seed: The same data and seed give the same model on the same machine.
        categorical: Numeric covariates that are really categories. Text needs no declaring.
        group: Marks rows that belong together; they are resampled and held out as one.
        weight: A column of sample weights, or "area" for the cosine of latitude.
        position: Coordinate columns, such as ("lat", "lon").
        where: Comparisons, such as "age >= 18", that rows must meet.
        outcome_range: (low, high), or one such pair for each named outcome. None is no limit.
        architecture: "mlp", or "transformer" to attend to the other rows of the group.
        preset: One of the paper's sets of hyper-parameters.
        config: Hyper-parameters, as a mapping or a JSON file such as `tune` writes.
        scheduler: A Dask address or `distributed.Client` over which to spread the members.
        progress: Whether to show a bar and the closing report; by default, in a terminal.
    """
    roles = parse(
        Roles,
        treatment=treatment,
        outcome=outcome,
        covariates=covariates,
        exclude=exclude,
        categorical=categorical,
        group=group,
        weight=weight,
        position=position,
        where=where,
        outcome_range=outcome_range,
    )
    settings = presets.resolve(architecture, preset, config)
    plan = parse(Plan, members=members, seed=seed)
    training_set = prepare_for(data, roles, settings)
    if training_set.columns.width == 0:
        raise InputError("There are no covariates. Name the confounders that you have measured.")
    return fit_prepared(training_set, settings, plan, choose_device(device), scheduler, progress)


def prepare_for(data: Data, roles: Roles, settings: Settings) -> TrainingSet:
    attends = settings.architecture == "transformer"
    if attends and roles.group is None:
        raise InputError("A transformer attends within groups. Name them, as in --group time.")
    return prepare(data, roles, context=attends)


def fit_prepared(
    data: TrainingSet,
    settings: Settings,
    plan: Plan,
    device: torch.device,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Ensemble:
    settings = sized(settings, int(data.observed.sum()))
    with torch_threads(allowed_cores()), progress_bar("Training", progress) as bar:
        means = fit_means(data, plan.seed)
        located = means.locate(data)

        def show(done: float, *_: float) -> None:
            bar.show(MEANS_SHARE + (1 - MEANS_SHARE) * done)

        if scheduler is None:
            network = train_members(located, settings, plan.seed, range(plan.members), device, show)
        else:
            from cmsm.scale.shards import train_in_shards

            network = train_in_shards(located, settings, plan.seed, plan.members, scheduler, show)
        ensemble = assemble(means, network.to(device), located, settings, plan.seed)
        bar.conclude(ensemble.card.summary())
    return ensemble


def assemble(
    means: Means, network: Network, located: Located, settings: Settings, seed: int
) -> Ensemble:
    data, members = located.data, network.members
    bootstrap = resamples(data, seed, range(members), attends=network.attends)
    blend(network, located, bootstrap, seed)
    sharpen(means.outcomes, network, located)
    surface = spread_members(means, network, located, bootstrap, seed)
    reference = reference_population(data, surface, members, seed, attends=network.attends)

    held_out = assess(network, located, bootstrap, seed)
    leftovers, confounded = leftover.check(
        located, held_out.rows, held_out.residuals, generator(seed, Stream.CHECK)
    )
    used, groups = int(data.observed.sum()), data.rows.groups
    report = Report(
        rows_read=data.rows_read,
        rows_used=used,
        dropped=data.dropped,
        context_rows=len(data.rows) - used,
        groups=None if groups is None else int(groups.max()) + 1,
        reference_rows=len(reference.rows),
        held_out=held_out.fits,
        warnings=data.notices + fit_notices(held_out.fits) + confounded,
        terms={name: fit.terms for name, fit in zip(held_out.fits, means.outcomes, strict=True)},
        residual_confounding=leftovers,
    )
    card = ModelCard(
        columns=data.columns,
        settings=settings,
        members=members,
        seed=seed,
        where=data.where,
        simulated=data.simulated,
        report=report,
        format=FORMAT,
        data_digest=data.digest,
    )
    propensity = train_propensity(located, settings.steps or 0, seed, network.device)
    surface, domain = surface.to(network.device), Domain.of(data.rows, data.columns)
    return Ensemble(card, network, propensity, surface, reference, domain, held_out.sample)
