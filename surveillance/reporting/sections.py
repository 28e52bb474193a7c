"""A result as titled tables, which the command line, `print` and notebooks all show."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple


class Section(NamedTuple):
    """A table, then sentences. A header that ends in ">" marks a column of numbers."""

    title: str
    headers: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    lines: Sequence[str] = ()


def as_text(sections: Iterable[Section]) -> str:
    return "\n\n".join(map(_text, sections))


def as_html(sections: Iterable[Section]) -> str:
    # The classes keep a notebook from reading a user's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, sections))}</div>'


def _text(section: Section) -> str:
    table = [[header.rstrip(">") for header in section.headers], *section.rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if header.endswith(">") else cell.ljust(width)
            for cell, width, header in zip(row, widths, section.headers, strict=True)
        ).rstrip()
        for row in table
        if section.rows
    ]
    return "\n".join([section.title, *lines, *section.lines])


def _html(section: Section) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        sides = ("right" if header.endswith(">") else "left" for header in section.headers)
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align: {side}; white-space: pre-wrap">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
        )

    head = row("th", (header.rstrip(">") for header in section.headers))
    body = "".join(row("td", cells) for cells in section.rows)
    table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>" if body else ""
    lines = "".join(f"<p>{escape(line)}</p>" for line in section.lines)
    return f"<h4>{escape(section.title)}</h4>{table}{lines}"
