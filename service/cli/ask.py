"""The commands that question a stored model."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cmsm.core.errors import InputError
from service.cli import options as o
from service.cli.output import Output

if TYPE_CHECKING:
    from cmsm.ensemble import Ensemble

LAMBDAS = "1,1.1,1.2,1.6"
OWN = {"model", "data", "json", "out", "plot", "store", "device", *o.READING}  # not the library's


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
    output, arguments = Output(json, out, plot), _arguments(locals())
    output.bounds(_load(model, store, device).apo_bounds(**arguments))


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
    output, arguments = Output(json, out, plot), _arguments(locals())
    ensemble = _load(model, store, device)
    if chunk_rows is None and scheduler is None:
        return output.bounds(ensemble.capo_bounds(**arguments))
    if out is None or json or plot:
        raise InputError(
            "An answer in chunks goes to a file. Give --out, and neither --json nor --plot."
        )
    output.written(ensemble.write_capo_bounds(**arguments, out=out))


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
    output, arguments = Output(json, out, plot, grids=False), _arguments(locals())
    ask = partial(_load(model, store, device).effect_bounds, **arguments)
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
    weight: o.Weight = None,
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
    arguments = _arguments(locals())
    if [rho, omit, control].count(None) != 2:
        raise InputError("Give one of --rho, --omit and --control.")
    if omit is not None:
        arguments |= {"omit": o.names(omit), "data": arguments.pop("x")}
    if control is not None:
        arguments["control"] = _load(control, store, device)
    Output(json).show(_load(model, store, device).calibrate_lambda(**arguments))


def _arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """A command's flags as the library takes them. Unset ones are left to its defaults."""
    arguments = {name: flags[name] for name in flags.keys() - OWN if flags[name] is not None}
    for name, flag in (("t", "--t"), ("lambdas", "--lambda")):
        if name in arguments:
            arguments[name] = o.numbers(arguments[name], flag)
    if "weight" in arguments:
        arguments["weights"] = arguments.pop("weight")
    return arguments | {"x": o.source(flags)}


def _load(model: str, store: str | None, device: str | None) -> "Ensemble":
    return o.open_store(store).load(model, device=o.device_name(device))
