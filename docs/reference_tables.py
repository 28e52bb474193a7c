"""Write the tables of keys and commands from the code, between a page's mark and `<!-- end -->`.

A mark such as `<!-- generated: Monitor sprt.Sprt -->` names the classes whose keys share a table,
each after any prefix that its keys get. `commands`, `files` and `python` are marks too.
A key's meaning is the string below its field, which costs nothing when the program runs.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from typer.main import get_command

from docs.python_reference import python_reference
from jobs.cli.app import app
from surveillance.protocol.series import Series
from surveillance.protocol.spec import Spec
from surveillance.settings.configuration import Configuration
from surveillance.settings.scan_file import ScanFile
from surveillance.settings.study import Study

DOCS = Path(__file__).parent
MARKED = re.compile(r"(<!-- generated: ([\w. ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
FILES = {Configuration: "The service", Study: "`surveil fit`", ScanFile: "`surveil scan`"}
_SHARED_OPTIONS = ("config", "as_json", "why", "by")


def tables() -> dict[str, type[Spec]]:
    """Every table that a user's file can hold, by its class's name."""
    found: dict[str, type[Spec]] = {}

    def visit(annotation: Any) -> None:
        is_table = inspect.isclass(annotation) and issubclass(annotation, Spec)
        if is_table and annotation.__name__ not in found:
            found[annotation.__name__] = annotation
            for field in annotation.model_fields.values():
                visit(field.annotation)
        for inner in get_args(annotation):
            visit(inner)

    for file in FILES:
        for field in file.model_fields.values():
            visit(field.annotation)
    visit(Series)  # the keys that monitors and scans share
    return found


def outdated_pages() -> dict[Path, str]:
    """Each with the text that it should have."""
    known = tables()

    def filled(mark: re.Match[str]) -> str:
        write = {"commands": _commands, "files": _files, "python": python_reference}.get(mark[2])
        lines = write() if write else _table(mark[2].split(), known)
        return (
            mark[1] + "\n" + "\n".join(lines).replace("\n\n\n", "\n\n").strip() + "\n\n" + mark[3]
        )

    pages = {path: path.read_text("utf-8") for path in sorted(DOCS.rglob("*.md"))}
    wanted = {path: MARKED.sub(filled, text) for path, text in pages.items()}
    return {path: text for path, text in wanted.items() if text != pages[path]}


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _files() -> Iterator[str]:
    yield from (_row("A file for", "Needs", "May have"), "|---|---|---|")
    for file, use in FILES.items():
        needed = [key for key, field in file.model_fields.items() if field.is_required()]
        yield _row(use, _listed(needed), _listed(k for k in file.model_fields if k not in needed))


def _listed(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _table(names: list[str], known: dict[str, type[Spec]]) -> Iterator[str]:
    yield from (_row("Key", "Meaning"), "|---|---|")
    for name in names:
        prefix, dot, table = name.rpartition(".")
        for key, meaning in _keys(known[table], known):
            yield _row(f"`{prefix}{dot}{key}`", meaning)


def _keys(table: type[Spec], known: dict[str, type[Spec]]) -> Iterator[tuple[str, str]]:
    """Yield each key with its meaning, except those of a base that has a table of its own."""
    bases = [base for base in table.__mro__[1:] if base in known.values()]
    meanings = _meanings(table)
    for key, field in table.model_fields.items():
        if not any(key in base.model_fields for base in bases):
            if key not in meanings:
                raise ValueError(f"{table.__name__}.{key} needs a string below it with its meaning")
            yield field.alias or key, f"{meanings[key]} {_values(field)}".strip()


def _meanings(table: type[Spec]) -> dict[str, str]:
    found = {}
    for owner in table.__mro__[: table.__mro__.index(Spec)]:
        [written] = ast.parse(inspect.getsource(owner)).body
        for pair in pairwise(written.body):
            match pair:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found.setdefault(key, " ".join(text.split()))
    return found


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [one for inner in get_args(annotation) for one in _choices(inner)]


def _values(field: FieldInfo) -> str:
    """Say whether a key is required, and give its choices or its default."""
    choices = [
        f"`{json.dumps(one)}`" + (" (default)" if one == field.default else "")
        for one in _choices(field.annotation)
    ]
    if choices:
        return f"One of {', '.join(choices)}."
    if field.is_required():
        return "**Required.**"
    is_plain = isinstance(field.default, bool | int | float | str) and field.default != ""
    return f"Default `{json.dumps(field.default)}`." if is_plain else ""


def _commands() -> Iterator[str]:
    commands = dict(_leaves(get_command(app)))
    yield from (_row("Option", "Meaning", "Commands"), "|---|---|---|")
    for name in _SHARED_OPTIONS:
        found = {
            words: one
            for words, each in commands.items()
            for one in each.params
            if one.name == name
        }
        others = [words for words in commands if words not in found]
        takers = f"All but {_listed(others)}" if len(others) < len(found) else _listed(found)
        option = next(iter(found.values()))
        yield _row(f"`{_usage(option)}`", option.help, takers)
    for words, command in commands.items():
        own = [one for one in command.params if one.name not in _SHARED_OPTIONS and not one.hidden]
        yield from ("", f"## `surveil {words}`", "", " ".join(command.help.split()), "")
        yield from (f"- `{_usage(one)}`: {_meaning(one)}" for one in own)


def _leaves(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield each command with the words that call it."""
    for word, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from ((f"{word} {words}", inner) for words, inner in _leaves(command))
        else:
            yield word, command


def _usage(one: Any) -> str:
    if one.param_type_name != "option":
        return one.metavar or one.name.upper()
    return " ".join(filter(None, [", ".join(one.opts), one.metavar]))


def _meaning(one: Any) -> str:
    default = one.default.value if isinstance(one.default, Enum) else one.default
    if one.required:
        is_plain = one.param_type_name == "argument" and one.help
        value = "" if is_plain else "**Required.**"
    elif isinstance(one.show_default, str):
        value = f"Default {one.show_default}."
    else:
        value = "" if default is None or default is False else f"Default `{default}`."
    return f"{one.help or ''} {value}".strip()
