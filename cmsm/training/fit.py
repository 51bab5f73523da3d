"""`cmsm.fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from pydantic import Field

from cmsm.analysis.overlap import Domain
from cmsm.card import Architecture, ModelCard, Report, Settings
from cmsm.data.schema import Frozen
from cmsm.data.source import Data
from cmsm.devices import choose_device
from cmsm.ensemble import Ensemble
from cmsm.errors import InputError
from cmsm.evaluation.subjects import Subjects
from cmsm.networks.network import Network
from cmsm.parallel import allowed_cores, torch_threads
from cmsm.progress import progress_bar
from cmsm.queries import parse
from cmsm.training import presets
from cmsm.training.assess import assess, fit_notices
from cmsm.training.bootstrap import Bootstrap
from cmsm.training.members import sized, train_members, train_propensity
from cmsm.training.prepare import TrainingSet, prepare
from cmsm.training.reference import reference_population
from cmsm.training.roles import Roles

Names = str | Sequence[str]
Range = tuple[float | None, float | None]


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
        if scheduler is None:
            members = range(plan.members)
            network = train_members(
                data, settings, plan.seed, members, device, lambda done, _: bar.show(done)
            )
        else:
            from cmsm.scale.shards import train_in_shards

            network = train_in_shards(
                data, settings, plan.seed, plan.members, scheduler, bar.show
            ).to(device)
        ensemble = assemble(network, data, settings, plan.seed)
        bar.conclude(ensemble.card.summary())
    return ensemble


def assemble(network: Network, data: TrainingSet, settings: Settings, seed: int) -> Ensemble:
    bootstrap = Bootstrap(data.rows, seed, range(network.members))
    fits, held_out = assess(network, data, bootstrap, seed)
    rows, weights = reference_population(data, bootstrap, seed, attends=network.attends)
    used = int(data.observed.sum())
    report = Report(
        rows_read=data.rows_read,
        rows_used=used,
        dropped=data.dropped,
        context_rows=len(data.rows) - used,
        groups=None if data.rows.groups is None else bootstrap.counts.shape[1],
        reference_rows=len(rows),
        held_out=fits,
        warnings=data.notices + fit_notices(fits),
    )
    card = ModelCard(
        columns=data.columns,
        settings=settings,
        members=network.members,
        seed=seed,
        where=data.where,
        simulated=data.simulated,
        report=report,
    )
    propensity = train_propensity(data, settings.steps or 0, seed, network.device)
    domain = Domain.of(data.rows, data.columns)
    return Ensemble(card, network, propensity, Subjects(rows, weights), domain, held_out)
