"""`cmsm simulate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

import cmsm
from cmsm.data.writing import GRID_SUFFIXES, write_grid, write_table
from service.cli import options as o
from service.cli.helping import Command

app = Typer(no_args_is_help=True, help="Write simulated data whose true curves are known.")

Out = Annotated[
    Path | None,
    Option(metavar="FILE", help="A .csv, .tsv, .parquet or .xlsx. Default: standard output."),
]


@app.command(cls=Command)
def dose_response(
    rows: Annotated[int, Option(min=1)] = 1000,
    confounded: Annotated[
        bool, Option("--confounded/--unconfounded", help="Whether the hidden u moves t.")
    ] = True,
    seed: o.Seed = 0,
    out: Out = None,
) -> None:
    """The paper's synthetic data: x, t and y."""
    truth = cmsm.simulate.DoseResponse() if confounded else cmsm.simulate.DoseResponse(gamma_t=0)
    _write(truth.sample(rows, seed), out)


@app.command(cls=Command)
def clouds(
    days: Annotated[int, Option(min=1)] = 150,
    size: Annotated[int, Option(min=2, max=100, help="Cells along each side of the grid.")] = 10,
    gradient: Annotated[
        float, Option(min=-5, max=5, help="How much stronger the response is in the east.")
    ] = 0.0,
    seed: o.Seed = 0,
    out: Out = None,
) -> None:
    """A daily grid with the columns of the paper's satellite table. --out may be .nc or .zarr."""
    frame = cmsm.simulate.Clouds(size, gradient).sample(days, seed)
    if out is None or out.suffix.lower() not in GRID_SUFFIXES:
        return _write(frame, out)
    write_grid(frame.set_index(["timestamp", "lats", "lons"]).to_xarray(), out)
    o.note(f"Wrote {len(frame):,} simulated cells to {out}")


def _write(frame: Any, out: Path | None) -> None:
    if out is None:
        frame.to_csv(sys.stdout, index=False)
    else:
        write_table(frame, out)
        o.note(f"Wrote {len(frame):,} simulated rows to {out}")
