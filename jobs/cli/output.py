"""Results to standard output; warnings and progress to standard error."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from surveillance.errors import SurveilError
from surveillance.reporting.sections import Section
from surveillance.reporting.strict_json import dumps

_IN_ASCII = {
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("‘’", "'"),
    **{"∞": "inf", "×": "x", "≤": "<=", "≥": ">=", "±": "+/-", "·": "-", "→": "->", "✓": "ok"},
    **{"α": "alpha", "β": "beta", "²": "^2", "½": "1/2"},
}


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Replace symbols by ASCII. Letters are escaped, since a similar one could be another name."""
    assert isinstance(error, UnicodeEncodeError)

    def spelled(sign: str) -> str:
        plain = sign if sign.isalnum() else unicodedata.normalize("NFKC", sign)
        return _IN_ASCII.get(sign) or plain.encode("ascii", "backslashreplace").decode()

    return "".join(map(spelled, error.object[error.start : error.end])), error.end


codecs.register_error("surveil", _in_ascii)


def survive_any_encoding() -> None:
    """Let output fall back on ASCII where its encoding lacks a character.

    On Windows, redirected output has a code page without a minus sign or ∞.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="surveil")


def _as_printed(cell: str | Text) -> str | Text:
    """Encode a cell before the columns are measured, as a symbol may become a word."""
    encoding = sys.stdout.encoding or "utf-8"
    printed = str(cell).encode(encoding, "surveil").decode(encoding)
    if printed == str(cell):
        return cell
    return Text(printed, cell.style) if isinstance(cell, Text) else printed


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
    """Print a table. A header that ends in ">" marks a column of numbers, aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        numbers = header.endswith(">")
        table.add_column(
            _as_printed(header.rstrip(">")), justify="right" if numbers else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_as_printed, row))
    _console().print(table)


def print_sections(sections: Iterable[Section]) -> None:
    for number, section in enumerate(sections):
        say(f"\n{section.title}" if number else section.title, "bold")
        if section.rows:
            print_table(section.headers, section.rows)
        for line in section.lines:
            say(line)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a progress bar, on a terminal only. Pass it to `open_workers`."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SurveilError(f"cannot write {path}: {error.strerror}") from None
