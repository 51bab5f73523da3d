"""What a report says of the model itself: its checks, its data and its methods."""

from collections.abc import Sequence

from cmsm.core.arms import Among
from cmsm.core.card import ModelCard
from cmsm.core.version import __version__
from cmsm.fitted import FittedModel
from cmsm.present.page import Block, Section, pictures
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
    structure = columns.structure
    facts = {
        "Rows read": f"{found.rows_read:,}",
        **{f"Dropped: {reason}": f"{count:,}" for reason, count in found.dropped.items()},
        "Rows used": f"{found.rows_used:,}",
        "Arms" if treatment.arms else "Dose": card.doses(),
        "Outcomes": ", ".join(outcome.name for outcome in columns.outcomes),
        "Covariates": ", ".join(
            c.name for c in columns.covariates if c.name not in structure.unlisted
        ),
        "Fixed effects": ", ".join(map(str, structure.fixed_effects)),
        "Position": columns.position and ", ".join(columns.position.columns),
        "Errors may go together": "; ".join(found.dependence) or "in no way: rows are independent",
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
        if card.traits.surface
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
    listed = [name for name in columns.inputs if name not in columns.structure.unlisted]
    if fixed := list(map(str, columns.structure.fixed_effects)):
        listed.append(f"fixed effects of {series(fixed)}")
    words = [
        f"We estimated the effect of {columns.treatment.name} on {outcome} in "
        f"{card.report.rows_used:,} {'simulated ' * card.simulated}observations with cmsm "
        f"{__version__}, adjusting for {series(listed)}.",
        *[f"Observations were weighted by {columns.weight}."] * bool(columns.weight),
        mean,
        f"The {level} intervals come from the spread of an ensemble of {card.members} members.",
        *_errors(card),
        f"We bounded the effect of unmeasured confounding under {model} by at most a factor Λ.",
        *["Bounds were widened at doses that are implausible for an observation."]
        * (card.traits.surface and not arms),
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


def _errors(card: ModelCard) -> list[str]:
    if not (ways := card.report.dependence):
        return ["They take the observations to be independent."]
    freedom = f"They have {card.report.freedom:.0f} degrees of freedom for that."
    return [f"They allow for errors that go together {series(ways)}.", freedom]


def variance(card: ModelCard) -> list[Block]:
    """What the finding rests on: the part of the dose that nothing else takes."""
    if not (shares := card.report.dose_shares):
        return []
    rows = {**shares, "left, to learn the effect from": max(1 - sum(shares.values()), 0)}
    words = (
        f"The effect is learnt only from the variation in {card.columns.treatment.name} that is "
        "left once any fixed effects, in turn, and then the terms have taken their share. An "
        "analysis that removes more, or less, asks another question, and may get another answer."
    )
    return [
        words,
        [["Taken by", "Share of its variance"], *([n, f"{s:.2%}"] for n, s in rows.items())],
    ]
