"""Refusing, before any work is done, what would take too much."""

from cmsm.ensemble import Ensemble
from cmsm.errors import InputError
from cmsm.queries import Query
from service.errors import LimitError
from service.settings import Settings


def check(settings: Settings, setting: str, amount: float, what: str, remedy: str) -> None:
    """`what` has a {} for the amount."""
    if amount > (limit := getattr(settings, setting)):
        raise LimitError(what.format(f"{amount:,.0f}"), setting, limit, remedy)


def check_question(
    settings: Settings, ensemble: Ensemble, query: Query, doses: int, lambdas: int
) -> None:
    if query.method == "gradient":
        raise InputError(
            'method: "gradient" is too slow to serve. Use the library or the CLI, or "grid".'
        )
    ensemble.card.columns.outcome_index(query.outcome)
    check(settings, "max_doses", doses, "t: There are {} doses", "Ask for fewer.")
    check(settings, "max_lambdas", lambdas, "lambdas: There are {} values", "Ask for fewer.")


def check_work(settings: Settings, work: float) -> None:
    remedy = "Ask for fewer rows, doses, Λ values or draws."
    check(settings, "max_work", work, "The request needs {} units of work", remedy)


def check_answer(settings: Settings, rows: int, doses: int, lambdas: int, rho: bool) -> None:
    values = rows * doses * (2 + lambdas * (4 + rho))
    remedy = "Send fewer rows at a time, as the SDK does."
    check(settings, "max_answer_values", values, "The answer would hold {} numbers", remedy)
