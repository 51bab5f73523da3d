"""Refitting a model without some covariates, to see how much they matter."""

from dataclasses import replace

from cmsm.core.card import ModelCard
from cmsm.core.errors import InputError, suggestion
from cmsm.core.formats import FORMAT
from cmsm.data.source import Data
from cmsm.fitted import FittedModel
from cmsm.training import gaps
from cmsm.training.pipeline import Plan, fit_prepared
from cmsm.training.prepare import TrainingSet, prepare
from cmsm.training.roles import Roles


def without(model: FittedModel, data: Data, omit: list[str]) -> FittedModel:
    """The same rows, hyperparameters and resamples, so that only the covariates differ."""
    card = model.card
    names = [
        c.name for c in card.columns.covariates if c.name not in card.columns.structure.unlisted
    ]
    for name in omit:
        if name not in names:
            raise InputError(f'"{name}" is not a covariate of the model. {suggestion(name, names)}')
    plan = Plan(members=card.members, seed=card.seed)
    reduced = _prepared(card, data, omit)
    return fit_prepared(reduced, card.settings, plan, str(model.network.device))


def would_train(card: ModelCard, data: Data) -> bool:
    """Whether this data would give that very model."""
    return training_set(card, data).digest == card.data_digest and card.format == FORMAT


def training_set(card: ModelCard, data: Data) -> TrainingSet:
    """A model's own, prepared again. Data that is not its own is an error."""
    given = _prepared(card, data, [])
    if (rows := int(given.observed.sum())) != card.report.rows_used:
        raise InputError(
            f"The model was trained on {card.report.rows_used:,} rows, and these are {rows:,}. "
            "Give the training data, with the same selection."
        )
    ours, theirs = (
        [c.treatment, *c.outcomes, *c.covariates] for c in (card.columns, given.columns)
    )
    for known, found in zip(ours, theirs, strict=True):
        moved = max(abs(found.center - known.center), abs(found.scale - known.scale))
        if moved > 1e-5 * known.scale and getattr(found, "west", None) == getattr(
            known, "west", None
        ):
            raise InputError(
                f'This is not the data that the model was trained on: "{known.name}" has other '
                "values. Give the training data, with the same selection."
            )
    return given


def _prepared(card: ModelCard, data: Data, omit: list[str]) -> TrainingSet:
    """With that model's dependence and complete rows, even if an omitted column marked them."""
    own = whole = prepare(data, Roles.of(card, []), context=card.attends)
    if omit:
        own = prepare(data, Roles.of(card, omit), context=card.attends)
    if omit and not card.attends:  # a transformer's context depends on its covariates
        rows = replace(own.rows, groups=whole.rows.groups)
        own = replace(own, dependence=whole.dependence, rows=rows)
    return gaps.reweighted(own, card.complete, gaps.stand_in_weights(whole, card.complete))
