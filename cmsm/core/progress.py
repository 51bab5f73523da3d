"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from rich.console import Console
from rich.progress import Progress


class Bar(NamedTuple):
    show: Callable[[float], None]  # takes the share that is done
    conclude: Callable[[str], None]  # prints the closing words


@contextmanager
def progress_bar(title: str, visible: bool | None = None) -> Iterator[Bar]:
    """By default the bar shows in a terminal or a notebook, and not in a log."""
    console = Console(stderr=True, soft_wrap=True)
    live = console.is_terminal or console.is_jupyter
    if visible is False or not (visible or live):
        yield Bar(lambda share: None, lambda text: None)
        return
    with Progress(console=console, transient=True, disable=not live) as progress:
        task = progress.add_task(title, total=1.0)
        yield Bar(
            lambda share: progress.update(task, completed=share),
            lambda text: console.print(text, markup=False, highlight=False),
        )
