"""Results to standard output; warnings and progress to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from surveillance.reporting.strict_json import dumps


def _console() -> Console:
    # Users' text is never markup, and a pipe has no width to wrap at.
    width = None if sys.stdout.isatty() else 250
    return Console(markup=False, highlight=False, emoji=False, width=width)


def print_json(value: Any) -> None:
    print(dumps(value, indent=2))


def say(text: str = "", style: str | None = None) -> None:
    _console().print(text, style=style, soft_wrap=True)


def warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def exit_on_errors(errors: Sequence[str], status: int = 1) -> None:
    for error in errors:
        print(f"Error: {error}", file=sys.stderr)
    if errors:
        sys.exit(status)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    """A header that ends in ">" marks a column of numbers, aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        numbers = header.endswith(">")
        table.add_column(
            header.rstrip(">"), justify="right" if numbers else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    _console().print(table)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Shown on a terminal only. Pass it to `open_workers`."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)
