"""Refusing, before any work is done, what would take too much."""

from cmsm.core.errors import InputError
from cmsm.estimands.estimand import Size
from cmsm.fitted import FittedModel
from cmsm.questions.query import Query
from service.errors import LimitError
from service.settings import Settings


def check(settings: Settings, setting: str, amount: float, what: str, remedy: str) -> None:
    """`what` has a {} for the amount."""
    if amount > (limit := getattr(settings, setting)):
        raise LimitError(what.format(f"{amount:,.0f}"), setting, limit, remedy)


def check_count(settings: Settings, field: str, count: int) -> None:
    """Of the values in one of a request's lists."""
    if field in ("t", "y"):
        check(settings, "max_doses", count, "t: There are {} doses", "Ask for fewer.")
    elif field == "lambdas":
        check(settings, "max_lambdas", count, "lambdas: There are {} values", "Ask for fewer.")
    else:
        check(settings, "max_rows", count, "x: There are {} rows", "Send fewer at a time.")


def check_question(
    settings: Settings, model: FittedModel, query: Query, size: Size, work: float
) -> None:
    if query.method == "gradient":
        raise InputError(
            'method: "gradient" is too slow to serve. Use the library or the CLI, or "grid".'
        )
    model.card.columns.outcome_index(query.outcome)
    check_count(settings, "t", size.doses)
    check_count(settings, "lambdas", size.lambdas)
    remedy = "Send fewer rows at a time, as the SDK does."
    check(settings, "max_answer_values", size.values, "The answer would hold {} numbers", remedy)
    remedy = "Ask for fewer rows, doses, Λ values or draws."
    check(settings, "max_work", work, "The request needs {} units of work", remedy)
