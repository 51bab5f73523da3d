"""What `cmsm report` says of a model, for a colleague or a referee."""

import json
import shlex
from collections.abc import Callable
from typing import Any

import numpy as np

from cmsm.core.card import Hyperparameters, ModelCard
from cmsm.core.version import __version__
from cmsm.data.source import Data
from cmsm.engine.doses import dose_histogram, dose_quantiles
from cmsm.ensemble import Ensemble
from cmsm.present.page import Section, page
from cmsm.present.plots.doses import plot_overlap
from cmsm.present.plots.style import new_figure
from cmsm.questions.slope import Scale
from cmsm.training.members import sized
from cmsm.training.roles import Roles
from service.cli.output import smoother

LOCAL = (
    "This is the local slope, which least squares and double machine learning also estimate. It "
    "compares only doses that each row might really get, so its robustness value is the one to "
    "quote."
)
YARDSTICKS = (
    "Each Λ is what a hidden confounder would need if it were as strong as that covariate, by its "
    "partial R² with the dose and with the outcome (Cinelli and Hazlett 2020)."
)
NO_YARDSTICKS = (
    "The local slope's bounds grow with Λ. To mark the strength of each measured covariate on this "
    "figure, make the report with --data and the training files."
)
MEANING = (
    "Λ is the strength of hidden confounding: how many times more, or less, likely an unmeasured "
    "factor could make any dose. Λ = 1 means none. The bounds are what that much could do with "
    "endless data, and the intervals add sampling error (Jesson et al. 2022, arXiv:2204.10022). "
    "Neither allows for measurement error, selection, or a covariate that the dose affects."
)


def report(
    model: Ensemble,
    outcome: str | None,
    lambdas: list[float],
    scale: Scale,
    alpha: float,
    data: Data | None,
    sets: dict[str, list[str]],
) -> str:
    """With the training `data`, it has yardsticks."""
    card, reference = model.card, f"{model.name}@{model.version}"
    treatment, target = card.columns.treatment, card.columns.outcome(outcome).name
    options: dict[str, Any] = {"outcome": target, "alpha": alpha}
    low, high = _quartiles(model)
    curve = model.apo_bounds(lambdas=lambdas, simultaneous=True, **options)
    slope = model.slope_bounds(lambdas=lambdas, scale=scale, **options)
    effect = model.effect_bounds(low, high, lambdas, **options)
    # Where some doses are 0 or less, the slope above can avoid them, but not each row's own.
    own_scale: Scale = scale if treatment.minimum > 0 else "linear"
    local = model.slope_bounds(lambdas=lambdas, scale=own_scale, local=True, **options)
    notices = [*card.report.warnings, *curve.warnings, *slope.warnings, *effect.warnings]
    warnings = list(dict.fromkeys(notice["message"] for notice in notices))

    asked = ["--outcome", target, "--lambda", ",".join(map(repr, lambdas)), "--alpha", repr(alpha)]
    given = ["--data", "DATA"] * (data is not None)
    given += [word for name, own in sets.items() for word in ("--set", f"{name}={','.join(own)}")]
    commands = [
        ["slope", reference, "--local", "--scale", own_scale, *asked],
        ["apo", reference, "--simultaneous", *asked],
        ["slope", reference, "--scale", scale, *asked],
        ["effect", reference, f"--t0={low!r}", f"--t1={high!r}", *asked],
        ["report", reference, "--scale", scale, *asked, *given, "--out", "report.html"],
    ]
    if data is None:
        smooth = model.slope_bounds(lambdas=smoother(local), scale=own_scale, local=True, **options)
        yardsticks = Section("Robustness", [NO_YARDSTICKS], _drawn(smooth.plot))
    else:
        found = model.calibrate_covariates(data, sets, scale=own_scale, **options)
        title, lines, notes = found._printout()
        yardsticks = Section("Yardsticks", [title, YARDSTICKS, *notes], _drawn(found.plot), lines)
    histogram, table = dose_histogram(model), curve._printout()
    sections = [
        Section("Finding", [local.sentence, LOCAL, MEANING], table=local._printout().table),
        yardsticks,
        Section("Warnings", [] if warnings else ["There are none."], warnings=warnings),
        _data(card),
        _checks(model, target),
        Section(
            "Overlap",
            ["Where a dose is implausible for many rows, the curve rests on the model."],
            _drawn(lambda ax: plot_overlap(curve, curve.t, curve.overlap, histogram, ax)),
        ),
        Section("Curve", [f"{table.title}.", *table.notes], _drawn(curve.plot), table.table),
        Section("The curve's slope", [slope.sentence], table=slope._printout().table),
        Section("Between the quartiles", [effect.sentence], table=effect._printout().table),
        Section(
            "To reproduce it",
            [
                "DATA stands for the training files, with any flags to read them. The same data "
                "and seed give the same version on the same machine; on another, the figures agree "
                "within their intervals, so use the version that training prints."
            ],
            code="\n".join(
                [*_training(card, model.name or ""), *(shlex.join(["cmsm", *c]) for c in commands)]
            ),
        ),
    ]
    about = f"Model {reference}, cmsm {__version__}{'. Simulated data' * card.simulated}"
    return page(f"The effect of {treatment.name} on {target}", about, sections)


def _quartiles(model: Ensemble) -> tuple[float, float]:
    """With no more digits than their distance needs."""
    low, high = dose_quantiles(model, np.array([0.25, 0.75])).tolist()
    low, high = (low, high) if low < high else model.card.columns.treatment.usual
    rounded = (round(dose, 2 - int(np.floor(np.log10(high - low)))) for dose in (low, high))
    return next(rounded), next(rounded)


def _drawn(draw: Callable[[Any], object]) -> Any:
    draw((figure := new_figure()).add_subplot())
    return figure


def _data(card: ModelCard) -> Section:
    columns, found = card.columns, card.report
    treatment = columns.treatment
    doses = f"from {treatment.minimum:.4g} to {treatment.maximum:.4g} {treatment.units or ''}"
    facts = {
        "Rows read": f"{found.rows_read:,}",
        **{f"Dropped: {reason}": f"{count:,}" for reason, count in found.dropped.items()},
        "Rows used": f"{found.rows_used:,}",
        "Dose": f"{treatment.name}, {doses}",
        "Outcomes": ", ".join(outcome.name for outcome in columns.outcomes),
        "Covariates": ", ".join(covariate.name for covariate in columns.covariates),
        "Position": columns.position and ", ".join(columns.position.columns),
        "Groups": f"{found.groups:,}, by {columns.group or 'shared doses'}"
        if found.groups
        else "Rows are independent",
        "Weights": columns.weight,
        "Members": f"{card.members} ({card.settings.architecture})",
        "SHA-256 of the values": card.data_digest,
    }
    return Section("Data", table=[["", ""], *([k, v] for k, v in facts.items() if v)])


def _checks(model: Ensemble, outcome: str) -> Section:
    found = model.card.report
    fit, left = found.held_out[outcome], found.residual_confounding.get(outcome)
    paragraphs = [
        f"On rows that were held out, r² is {fit.r2:.3f}, and the 90% predictive intervals hold "
        f"{fit.coverage_90:.0%}."
    ]
    if terms := found.terms.get(outcome):
        paragraphs.append(f"Beyond straight lines, the fit found shapes in: {'; '.join(terms)}.")
    if left is None:
        check = "This format 1 model was not checked for measured confounding that is left."
    elif left.standard_error:
        check = (
            "A second learner searched the residuals for measured confounding. What it found moves "
            f"the effect from {left.doses[0]:.4g} to {left.doses[1]:.4g} by {left.bias:+.2g} ± "
            f"{left.standard_error:.2g}, and it finds only a part of what is there."
        )
    else:
        check = "A second learner searched the residuals for measured confounding, and found none."
    return Section("Checks of the fit and for confounding", [*paragraphs, check], model.plot_fit())


def _training(card: ModelCard, name: str) -> list[str]:
    roles, words = Roles.of(card, []), ["cmsm", "train", "DATA", "--name", name]
    for flag in (
        "treatment",
        "outcome",
        "covariates",
        "categorical",
        "position",
        "group",
        "weight",
    ):
        value = getattr(roles, flag)
        if value or flag == "covariates":
            words += [f"--{flag}", value if isinstance(value, str) else ",".join(value)]
    words += [word for condition in roles.where for word in ("--where", condition)]
    for outcome, limits in roles.outcome_range.items():
        if limits != (None, None):
            ends = ":".join("" if end is None else repr(end) for end in limits)
            words += ["--outcome-range", f"{outcome}={ends}"]
    words += [word for pair in roles.link.items() for word in ("--link", "=".join(pair))]
    words += ["--members", str(card.members), "--seed", str(card.seed)]
    if card.settings == sized(Hyperparameters(), card.report.rows_used):
        return [shlex.join(words)]
    config = json.dumps(card.settings.model_dump(exclude_defaults=True))
    return [
        f"echo {shlex.quote(config)} > config.json",
        shlex.join([*words, "--config", "config.json"]),
    ]
