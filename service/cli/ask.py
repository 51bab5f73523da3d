"""The commands that question a stored model."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cmsm.errors import InputError
from service.cli import options as o
from service.cli.output import Output

if TYPE_CHECKING:
    from cmsm.ensemble import Ensemble

LAMBDAS = "1,1.1,1.2,1.6"


def apo(
    model: o.Model,
    t: o.Doses = None,
    lambdas: o.Lambdas = LAMBDAS,
    data: o.Population = None,
    weight: o.Weight = None,
    outcome: o.Outcome = None,
    alpha: o.Alpha = 0.05,
    rho: o.Rho = False,
    method: o.Method = "grid",
    sharp: o.Sharp = False,
    draws: o.Draws = None,
    seed: o.Seed = 0,
    json: o.Json = False,
    out: o.Out = None,
    plot: o.Plot = None,
    select: o.Select = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    chunk_rows: o.ChunkRows = None,
    scheduler: o.Scheduler = None,
    store: o.Store = None,
    device: o.Device = None,
) -> None:
    """Bounds on the population's average dose-response curve."""
    output, question = Output(json, out, plot), _question(locals())
    ensemble = _load(model, store, device)
    output.bounds(
        ensemble.apo_bounds(**question, weights=weight, chunk_rows=chunk_rows, scheduler=scheduler)
    )


def capo(
    model: o.Model,
    data: o.Files,
    t: o.Doses = None,
    lambdas: o.Lambdas = LAMBDAS,
    outcome: o.Outcome = None,
    alpha: o.Alpha = 0.05,
    rho: o.Rho = False,
    method: o.Method = "grid",
    sharp: o.Sharp = False,
    draws: o.Draws = None,
    seed: o.Seed = 0,
    json: o.Json = False,
    out: o.Out = None,
    plot: o.Plot = None,
    select: o.Select = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    chunk_rows: o.ChunkRows = None,
    scheduler: o.Scheduler = None,
    store: o.Store = None,
    device: o.Device = None,
) -> None:
    """Bounds on the dose-response curve of each row or grid cell."""
    output, question = Output(json, out, plot), _question(locals())
    ensemble = _load(model, store, device)
    if chunk_rows is None and scheduler is None:
        return output.bounds(ensemble.capo_bounds(**question))
    if out is None or json or plot:
        raise InputError(
            "An answer in chunks goes to a file. Give --out, and neither --json nor --plot."
        )
    output.written(
        ensemble.write_capo_bounds(**question, out=out, chunk_rows=chunk_rows, scheduler=scheduler)
    )


def effect(
    model: o.Model,
    t0: Annotated[float, Option(help="The dose to move from.")],
    t1: Annotated[float, Option(help="The dose to move to.")],
    null_effect: Annotated[float, Option(help="The effect to measure robustness against.")] = 0.0,
    lambdas: o.Lambdas = LAMBDAS,
    data: o.Population = None,
    weight: o.Weight = None,
    outcome: o.Outcome = None,
    alpha: o.Alpha = 0.05,
    method: o.Method = "grid",
    sharp: o.Sharp = False,
    draws: o.Draws = None,
    seed: o.Seed = 0,
    json: o.Json = False,
    out: o.Out = None,
    plot: o.Plot = None,
    select: o.Select = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    chunk_rows: o.ChunkRows = None,
    scheduler: o.Scheduler = None,
    store: o.Store = None,
    device: o.Device = None,
) -> None:
    """The effect of changing the dose, and the confounding that would explain it away."""
    output, question = Output(json, out, plot, grids=False), _question(locals())
    question |= {
        "null_effect": null_effect,
        "weights": weight,
        "chunk_rows": chunk_rows,
        "scheduler": scheduler,
    }
    ensemble = _load(model, store, device)
    ask = partial(ensemble.effect_bounds, t0, t1, **question)
    output.effect(ask(), lambda lambdas: ask(lambdas=lambdas))


def calibrate(
    model: o.Model,
    data: Annotated[
        list[Path] | None,
        Argument(metavar="[DATA]...", help="With --omit, the training data; else, a population."),
    ] = None,
    rho: Annotated[float | None, Option(help="Find the Λ for this tolerable ρ.")] = None,
    omit: Annotated[
        str | None, Option(metavar="C,...", help="Or: the Λ of a confounder like these covariates.")
    ] = None,
    control: Annotated[
        str | None, Option(metavar="MODEL", help="Or: the Λ that covers this model's interval.")
    ] = None,
    scale: Annotated[bool, Option("--scale", help="Min-max scale both curves first.")] = False,
    t: o.Doses = None,
    outcome: o.Outcome = None,
    alpha: o.Alpha = 0.05,
    method: o.Method = "grid",
    sharp: o.Sharp = False,
    draws: o.Draws = None,
    seed: o.Seed = 0,
    json: o.Json = False,
    select: o.Select = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    store: o.Store = None,
    device: o.Device = None,
) -> None:
    """Choose Λ: from a tolerable ρ, or from what leaving out a covariate does."""
    question = _question(locals())
    if [rho, omit, control].count(None) != 2:
        raise InputError("Give one of --rho, --omit and --control.")
    if omit is not None:
        question |= {"omit": o.names(omit), "data": question.pop("x")}
    if control is not None:
        question["control"] = _load(control, store, device)
    Output(json).show(_load(model, store, device).calibrate_lambda(**question, scale=scale))


def _question(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that these commands share, as the library takes them."""
    plain = ("outcome", "alpha", "rho", "method", "sharp", "draws", "seed")
    question = {name: flags[name] for name in plain if name in flags}
    for name, flag in (("t", "--t"), ("lambdas", "--lambda")):
        if name in flags:
            question[name] = o.numbers(flags[name], flag)
    reading = [flags[name] for name in ("select", "decimal", "encoding", "sheet")]
    if not flags["data"] and any(reading):
        raise InputError(
            "--select, --decimal, --encoding and --sheet apply to data files. Give one."
        )
    return question | {"x": o.source(flags["data"], *reading) if flags["data"] else None}


def _load(model: str, store: str | None, device: str | None) -> "Ensemble":
    return o.open_store(store).load(model, device=o.device_name(device))
