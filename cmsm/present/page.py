"""One self-contained HTML page. All text is escaped, and figures are embedded."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from cmsm.present.text import Lines


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[str] = ()
    figure: Figure | None = None
    table: Lines = ()  # its first line is the header
    warnings: Sequence[str] = ()
    code: str = ""


def page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["png"] = _png
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(title=title, subtitle=subtitle, sections=sections)


def _png(figure: Figure) -> str:
    figure.savefig(content := io.BytesIO(), format="png", dpi=140)
    return base64.b64encode(content.getvalue()).decode()
