"""Where an answer goes: results to standard output or files, and notes to standard error."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cmsm.data.writing import (
    GRID_SUFFIXES,
    TABLE_SUFFIXES,
    check_target,
    replacing,
    write_grid,
    write_table,
)
from service.cli.options import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cmsm.core.notices import Notice
    from cmsm.questions.answer import Answer
    from cmsm.questions.curves import Bounds
    from cmsm.questions.effect import Effect

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


@dataclass
class Output:
    json: bool = False
    out: Path | None = None
    plot: Path | None = None
    grids: bool = True  # whether `out` may be NetCDF or Zarr

    def __post_init__(self) -> None:
        if self.out:
            check_target(self.out, TABLE_SUFFIXES + GRID_SUFFIXES * self.grids)
        if self.plot:
            check_target(self.plot, PLOT_SUFFIXES)

    def show(self, answer: "Answer") -> None:
        if self.json:
            print(answer.to_json().decode())
        elif not self.out:
            print(answer.model_copy(update={"warnings": []}))
        self.written(answer.warnings)

    def written(self, warnings: list["Notice"]) -> None:
        for notice in warnings:
            note(f"Warning: {notice['message']}")
        if self.out:
            note(f"Wrote {self.out}")

    def bounds(self, bounds: "Bounds") -> None:
        if self.out and self.out.suffix.lower() in GRID_SUFFIXES:
            write_grid(bounds.to_xarray(), self.out)
        elif self.out:
            write_table(bounds.to_frame(), self.out)
        self.show(bounds)
        if self.plot:
            panels = [bounds.plot] if bounds.rho is None else [bounds.plot, bounds.plot_rho]
            figure = _figure(len(panels))
            for index, draw in enumerate(panels, 1):
                draw(figure.add_subplot(1, len(panels), index))
            self.save(figure)

    def effect(self, effect: "Effect", ask_again: Callable[[list[float]], "Effect"]) -> None:
        if self.out:
            write_table(effect.to_frame(), self.out)
        self.show(effect)
        if self.plot:  # a smooth curve, which runs past the robustness value
            last = min(max(*effect.lambdas, 1.1, (effect.robustness or 1) ** 1.3), 1e6)
            figure = _figure(1)
            ask_again([last ** (step / 23) for step in range(24)]).plot(figure.add_subplot())
            self.save(figure)

    def save(self, figure: "Figure") -> None:
        assert self.plot
        with replacing(self.plot) as scratch:
            figure.savefig(scratch, dpi=200)
        note(f"Wrote {self.plot}")


def _figure(panels: int) -> "Figure":
    from matplotlib.figure import Figure

    from cmsm.present.plots.style import SIZE

    return Figure(figsize=(SIZE[0] * panels, SIZE[1]), layout="constrained")
