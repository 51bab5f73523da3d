"""Refitting a model without some covariates, to see how much they matter."""

from cmsm.core.errors import InputError, suggestion
from cmsm.data.source import Data
from cmsm.fitted import FittedModel
from cmsm.training.pipeline import Plan, fit_prepared, prepare_for
from cmsm.training.roles import Roles


def without(model: FittedModel, data: Data, omit: list[str]) -> FittedModel:
    """The same rows, hyperparameters and resamples, so that only the covariates differ."""
    card = model.card
    names = [covariate.name for covariate in card.columns.covariates]
    for name in omit:
        if name not in names:
            raise InputError(f'"{name}" is not a covariate of the model. {suggestion(name, names)}')
    reduced = prepare_for(data, Roles.of(card, omit), card.settings)
    if (rows := int(reduced.observed.sum())) != card.report.rows_used:
        raise InputError(
            f"The model was trained on {card.report.rows_used:,} rows, and these are {rows:,}. "
            "Give the training data, with the same selection."
        )
    plan = Plan(members=card.members, seed=card.seed)
    return fit_prepared(reduced, card.settings, plan, model.network.device)
