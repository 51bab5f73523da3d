"""The report from top to bottom: the finding, its yardsticks, the curve, and then the account."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field

from cmsm.core.notices import LOCAL_ADVICE, arranged, gathered
from cmsm.core.solver import DEFAULT_LAMBDAS, Lambdas
from cmsm.core.validation import Frozen, Name, Scalar, parse
from cmsm.core.version import __version__
from cmsm.data.names import listed
from cmsm.data.source import Data
from cmsm.engine.doses import dose_histogram, dose_quantiles
from cmsm.engine.population import InMemory
from cmsm.estimands import apo, effect, shift, slope, yardsticks
from cmsm.estimands.estimand import Estimand
from cmsm.fitted import FittedModel
from cmsm.present.changes import smoother
from cmsm.present.labels import level
from cmsm.present.page import Block, Code, Doubt, Page, Section, page, pictures
from cmsm.present.plots.doses import plot_overlap
from cmsm.present.plots.style import drawn
from cmsm.present.text import formatter, span
from cmsm.questions.changes import Change
from cmsm.questions.curves import Bounds
from cmsm.questions.slope import Scale, Slope, SlopeQuery
from cmsm.report import account
from cmsm.report.commands import command, training
from cmsm.report.regression import Line, least_squares
from cmsm.training.reduced import training_set

TABLED_DOSES = 7
MEANING = (
    "This is the local slope: it compares only doses that each row might really get. Λ is the "
    "strength of hidden confounding: how many times more, or less, likely an unmeasured factor "
    "could make any dose. Λ = 1 means none. The bounds are what that much could do with endless "
    "data, and the intervals add sampling error. Neither allows for measurement error, selection, "
    "or a covariate that the dose affects."
)
PLAIN = (
    "Least squares takes each covariate as a straight line, and a date's season as one sine wave. "
    "Where it parts from cmsm, the covariates act through curves or together, or the slope differs "
    "from row to row. None of the three allows for hidden confounding."
)
YARDSTICKS = (
    "Each Λ is what a hidden confounder would need if it were as strong as that covariate, by its "
    "partial R² with the dose and with the outcome."
)
NO_DATA = (
    "The local slope's bounds grow with Λ. To mark each measured covariate's strength on this "
    "figure, and to set least squares beside the slope, make the report with --data and the "
    "training files."
)
OVERLAP = "Where a dose is implausible for many rows, the curve there rests on the model."
AGAIN = (
    "DATA stands for the training files, with any flags to read them. The same data and seed give "
    "the same version on the same machine. On another, the figures agree within their intervals, "
    "so use the version that training prints."
)


class Options(Frozen):
    outcome: Name | None = None
    lambdas: Lambdas = Field(list(DEFAULT_LAMBDAS))
    scale: Scale = "linear"
    alpha: float = Field(0.05, gt=0, lt=1)
    shift: Scalar | None = None
    factor: Scalar | None = None


def report(model: FittedModel, data: Data | None, sets: yardsticks.Sets, options: Options) -> Page:
    card, treatment = model.card, model.card.columns.treatment
    target = card.columns.outcome(options.outcome).name
    shared = {"outcome": target, "alpha": options.alpha, "lambdas": options.lambdas}

    def ask(estimand: Estimand[Any, Any], **own: Any) -> Any:
        query = parse(estimand.question.query, **shared | own)
        return estimand.answer(InMemory.of(model, None), query)

    # Where some doses are 0 or less, the curve's slope can avoid them, but not each row's own.
    own = {"local": True, "scale": options.scale if treatment.minimum > 0 else "linear"}
    moved = options.model_dump(include={"shift", "factor"}, exclude_none=True)
    shifts = [ask(shift.ESTIMAND, **moved)] if moved else []
    local, curve = ask(slope.ESTIMAND, **own), ask(apo.ESTIMAND, simultaneous=True)
    low, high = _quartiles(model)
    between, overall = (
        ask(effect.ESTIMAND, t0=low, t1=high),
        ask(slope.ESTIMAND, scale=options.scale),
    )

    finding: list[Block] = [local.sentence, *map(Doubt, arranged(local.warnings)[0]), _table(local)]
    if data is None:
        smooth = ask(slope.ESTIMAND, **own, lambdas=smoother(local.lambdas, local.robustness))
        marks: list[Block] = [NO_DATA, _figure(smooth.plot, "The slope's bounds against Λ")]
    else:
        found = yardsticks.answer(model, data, sets, parse(SlopeQuery, **shared | own))
        title, lines, notes = found._printout()
        figure = _figure(found.plot, "The slope's bounds against Λ, with the covariates marked")
        marks = [title, figure, YARDSTICKS, lines, " ".join(notes)]
    finding += [MEANING, *([] if data is None else _beside_least_squares(model, data, local))]
    if remarks := arranged(card.report.warnings)[1]:
        finding.append("The section on the data says how it was read, which you should check.")

    def doubts(*answers: Any) -> list[Block]:
        """What has not been said with the finding."""
        said = {notice["code"] for notice in local.warnings}
        rest = [
            n for n in gathered([answer.warnings for answer in answers]) if n["code"] not in said
        ]
        return [Doubt(words.replace(f" {LOCAL_ADVICE}", "")) for words in arranged(rest)[0]]

    histogram = dose_histogram(model)
    shape: list[Block] = [
        _figure(curve.plot, f"The average {target} against {treatment.name}"),
        *doubts(curve, between, overall),
        *_some_doses(curve),
        f"Between the quartiles of the dose: {between.sentence}",
        f"The curve's own slope: {overall.sentence}",
    ]
    checks = account.checks(model, target)
    overlap = _figure(
        lambda ax: plot_overlap(curve, curve.t, curve.overlap, histogram, ax), OVERLAP
    )
    sections = [
        Section("Finding", finding),
        Section("Yardsticks", marks),
        Section("Curve", shape),
        *(Section("A shift", [own.sentence, *doubts(own), _table(own)]) for own in shifts),
        checks._replace(blocks=[*checks.blocks, OVERLAP, overlap]),
        account.data(card, remarks),
        account.methods(card, target, level(local), yardsticks=data is not None),
        _again(model, options, local, between, None if data is None else sets),
    ]
    name = f"Model {model.name}@{model.version}, " if model.name else ""
    about = f"{name}cmsm {__version__}{'. Simulated data' * card.simulated}"
    return page(f"The effect of {treatment.name} on {target}", about, sections)


def _table(answer: Change) -> Block:
    return answer._printout().table


def _some_doses(curve: Bounds) -> list[Block]:
    """At the first Λ and the last."""
    title, (header, *lines), _ = curve._printout()
    rows = np.unique(np.linspace(0, len(lines) - 1, TABLED_DOSES).round().astype(int))
    table = [[*line[:3], *line[3:][-1:]] for line in (header, *(lines[row] for row in rows))]
    poor = any("*" in line[0] for line in table[1:])
    return [f"{title}.{' A star marks poor overlap.' * poor}", table]


def _figure(draw: Callable[[Any], Any], title: str) -> Block:
    return pictures(lambda narrow: drawn(draw, narrow), title)


def _beside_least_squares(model: FittedModel, data: Data, local: Slope) -> list[Block]:
    rows, index = training_set(model.card, data), model.card.columns.outcome_index(local.outcome)
    lines = {"cmsm": Line(local.estimate, *local.estimate_ci)} | {
        name: least_squares(rows, index, local.scale, local.alpha, adjusted=adjusted)
        for name, adjusted in (("Least squares, with covariates", True), ("Without them", False))
    }
    known = np.array([line for line in lines.values() if line])
    show = formatter(known[0, 2] - known[0, 1], known)
    table = [["Estimator", local._quantity().noun, f"{level(local)} interval"]]
    for name, line in lines.items():
        table.append([name, show(line[0]), span(show, *line[1:])] if line else [name, "none", ""])
    return [table, PLAIN]


def _quartiles(model: FittedModel) -> tuple[float, float]:
    """With no more digits than their distance needs."""
    low, high = dose_quantiles(model, np.array([0.25, 0.75])).tolist()
    low, high = (low, high) if low < high else model.card.columns.treatment.usual
    rounded = (round(dose, 2 - int(np.floor(np.log10(high - low)))) for dose in (low, high))
    return next(rounded), next(rounded)


def _again(
    model: FittedModel, options: Options, local: Slope, between: Any, sets: yardsticks.Sets | None
) -> Section:
    """`sets` is None where the report had no data."""
    name = model.name or "model"
    known = f"{name}@{model.version}" if model.version else name
    asked = ["--outcome", local.outcome, "--lambda", ",".join(map(repr, options.lambdas))]
    asked += ["--alpha", repr(options.alpha)]
    moved = [f"--{k}={v!r}" for k, v in options if k in ("shift", "factor") and v is not None]
    given = [] if sets is None else ["--data", "DATA"]
    for title, own in (sets or {}).items():
        given += ["--set", f"{title}={listed([own] if isinstance(own, str) else own)}"]
    commands = [
        command("slope", known, "--local", "--scale", local.scale, *asked),
        command("apo", known, "--simultaneous", *asked),
        command("effect", known, f"--t0={between.t0!r}", f"--t1={between.t1!r}", *asked),
        command("slope", known, "--scale", options.scale, *asked),
        *[command("shift", known, *moved, *asked)] * bool(moved),
        command("report", known, "--scale", options.scale, *moved, *asked, *given),
    ]
    return Section(
        "To reproduce it", [AGAIN, Code("\n".join(training(model.card, name) + commands))]
    )
