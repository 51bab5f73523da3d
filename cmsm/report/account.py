"""What a report says of the model itself: its checks, its data and its methods."""

from collections.abc import Sequence

from cmsm.core.arms import Among
from cmsm.core.card import ModelCard
from cmsm.core.version import __version__
from cmsm.fitted import FittedModel
from cmsm.present.page import Section, pictures
from cmsm.present.plots.fit import plot_fit
from cmsm.present.text import series

JESSON = (
    "Jesson, A., Douglas, A., Manshausen, P., Solal, M., Meinshausen, N., Stier, P., Gal, Y. and "
    "Shalit, U. (2022). Scalable sensitivity and uncertainty analyses for causal-effect estimates "
    "of continuous-valued interventions. arXiv:2204.10022."
)
CINELLI = (
    "Cinelli, C. and Hazlett, C. (2020). Making sense of sensitivity: extending omitted variable "
    "bias. Journal of the Royal Statistical Society B, 82(1), 39–67."
)
TAN = (
    "Tan, Z. (2006). A distributional approach for causal inference using propensity scores. "
    "Journal of the American Statistical Association, 101(476), 1619–1637."
)
NAMED_TERMS = 6
LINKS = {"identity": "", "log": ", with a log link", "logit": ", with a logit link"}


def checks(model: FittedModel, outcome: str) -> Section:
    card, index = model.card, model.card.columns.outcome_index(outcome)
    fit = card.report.held_out[outcome]
    words = (
        f"On rows that were held out, r² is {fit.r2:.3f}, and the 90% predictive intervals hold "
        f"{fit.coverage_90:.0%}. The points should follow the line, and the curve the diagonal."
    )
    left = card.check(outcome) or "was not made, since this model is of format 1"
    blocks = [
        words,
        pictures(lambda narrow: plot_fit(card, model.held_out, [index], narrow), "The fit"),
        f"A second learner searches the residuals for measured confounding. This check {left}.",
    ]
    if terms := card.report.terms.get(outcome):
        more = f"; and {len(terms) - NAMED_TERMS} more" * (len(terms) > NAMED_TERMS)
        named = "; ".join(terms[:NAMED_TERMS])
        blocks.append(f"Beyond straight lines, the fit found shapes in: {named}{more}.")
    return Section("Checks", blocks)


def data(card: ModelCard, notes: Sequence[str]) -> Section:
    columns, found, treatment = card.columns, card.report, card.columns.treatment
    facts = {
        "Rows read": f"{found.rows_read:,}",
        **{f"Dropped: {reason}": f"{count:,}" for reason, count in found.dropped.items()},
        "Rows used": f"{found.rows_used:,}",
        "Arms" if treatment.arms else "Dose": card.doses(),
        "Outcomes": ", ".join(outcome.name for outcome in columns.outcomes),
        "Covariates": ", ".join(covariate.name for covariate in columns.covariates),
        "Position": columns.position and ", ".join(columns.position.columns),
        "Resampled": _resampled(card),
        "Weights": columns.weight,
        "Members": f"{card.members} ({card.settings.architecture})",
        "SHA-256 of the values": card.data_digest,
    }
    return Section("Data", [{name: fact for name, fact in facts.items() if fact}, *notes])


def methods(
    card: ModelCard, outcome: str, level: str, among: Among | None, *, yardsticks: bool
) -> Section:
    columns, described, arms = (
        card.columns,
        card.columns.outcome(outcome),
        card.columns.treatment.arms,
    )
    means = (
        "The log odds of treatment and the conditional mean of the outcome"
        if arms
        else "The conditional means of the dose and of the outcome"
    )
    mean = (
        f"{means} were each fitted as a sum of linear "
        f"and smooth terms, chosen by marginal likelihood{LINKS[described.link]}. Mixture density "
        "networks gave the outcome's distribution around its mean."
        if card.format > 1
        else "Mixture density networks gave the outcome's conditional distribution."
    )
    model, finding = (
        "the continuous marginal sensitivity model of Jesson et al. (2022), in which such "
        "confounding changes the density of any dose",
        "slope among each observation's own plausible doses",
    )
    if arms:
        model = (
            "the marginal sensitivity model of Tan (2006), with the estimator of Jesson et al. "
            "(2022). In that model, such confounding changes the odds of treatment"
        )
        finding = f"average effect{f' on the {among}' * bool(among)}"
    words = [
        f"We estimated the effect of {columns.treatment.name} on {outcome} in "
        f"{card.report.rows_used:,} {'simulated ' * card.simulated}observations with cmsm "
        f"{__version__}, adjusting for {series(columns.inputs)}.",
        *[f"Observations were weighted by {columns.weight}."] * bool(columns.weight),
        mean,
        f"The {level} intervals come from an ensemble of {card.members} members, each fitted to a "
        f"bootstrap resample of {_resampled(card)}.",
        f"We bounded the effect of unmeasured confounding under {model} by at most a factor Λ.",
        *["Bounds were widened at doses that are implausible for an observation."]
        * (card.format > 1 and not arms),
        f"We report the {finding}, and the least Λ at which its interval includes zero.",
        *[
            "We compared that with the Λ that a confounder as strong as each measured covariate "
            "would need, from their partial R² (Cinelli and Hazlett 2020)."
        ]
        * yardsticks,
    ]
    return Section(
        "Methods", [" ".join(words), JESSON, *[TAN] * bool(arms), *[CINELLI] * yardsticks]
    )


def _resampled(card: ModelCard) -> str:
    if not (count := card.report.groups):
        return "single rows"
    if card.columns.group:
        return f"{count:,} groups, by {card.columns.group}"
    dated = any(notice["code"] == "shared_dates" for notice in card.report.warnings)
    return f"{count:,} {'spells of days' if dated else 'lots that got their dose together'}"
