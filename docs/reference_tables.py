"""Write the tables of keys and commands from the code, between the marks in the pages.

A mark is `<!-- generated: commands -->` or names a table's class, and `<!-- end -->` closes it.
A key's meaning is the string below its field, which costs nothing when the program runs.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterator
from enum import Enum
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from typer.main import get_command

from jobs.cli.app import app
from surveillance.protocol.spec import Spec
from surveillance.settings.configuration import Configuration
from surveillance.settings.scan_file import ScanFile
from surveillance.settings.study import Study

DOCS = Path(__file__).parent
MARKED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
FILES = (Configuration, Study, ScanFile)
_SHARED_FLAGS = ("config", "as_json")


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
        visit(file)
    return found


def outdated_pages() -> dict[Path, str]:
    """Each with the text that it should have."""
    known = tables()

    def filled(mark: re.Match[str]) -> str:
        lines = (
            _commands(get_command(app), "surveil")
            if mark[2] == "commands"
            else _keys(mark[2], known)
        )
        return mark[1] + "\n" + "\n".join(lines).strip() + "\n\n" + mark[3]

    pages = {path: path.read_text("utf-8") for path in sorted(DOCS.rglob("*.md"))}
    wanted = {path: MARKED.sub(filled, text) for path, text in pages.items()}
    return {path: text for path, text in wanted.items() if text != pages[path]}


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _keys(name: str, known: dict[str, type[Spec]]) -> Iterator[str]:
    """Without those of a base that has a table of its own."""
    bases = [base for base in known[name].__mro__[1:] if base in known.values()]
    meanings = _meanings(known[name])
    yield from (_row("Key", "Default", "Meaning"), "|---|---|---|")
    for key, field in known[name].model_fields.items():
        if not any(key in base.model_fields for base in bases):
            if key not in meanings:
                raise ValueError(f"{name}.{key} needs a string below it that says what it means")
            choices = ", ".join(f"`{json.dumps(one)}`" for one in _choices(field.annotation))
            meaning = meanings[key] + (f" One of {choices}." if choices else "")
            yield _row(f"`{field.alias or key}`", _default(field), meaning)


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


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    is_plain = isinstance(field.default, bool | int | float | str) and field.default != ""
    return f"`{json.dumps(field.default)}`" if is_plain else ""


def _commands(command: Any, name: str) -> Iterator[str]:
    if hasattr(command, "commands"):
        for word, inner in command.commands.items():
            yield from _commands(inner, f"{name} {word}")
        return
    yield from (f"### `{name}`", "", " ".join(command.help.split()))
    shared = [f"`{one.opts[0]}`" for one in command.params if one.name in _SHARED_FLAGS]
    yield f"Takes {' and '.join(shared)}.\n" if shared else ""
    own = [one for one in command.params if one.name not in _SHARED_FLAGS and not one.hidden]
    if own:
        yield from (_row("Argument", "Default", "Meaning"), "|---|---|---|")
        yield from map(_parameter, own)
        yield ""


def _parameter(one: Any) -> str:
    is_option = one.param_type_name == "option"
    words = [", ".join(one.opts), one.metavar] if is_option else [one.metavar or one.name.upper()]
    default = one.default.value if isinstance(one.default, Enum) else one.default
    shown = "" if default is None or default is False else f"`{default}`"
    shown = one.show_default if isinstance(one.show_default, str) else shown
    return _row(
        f"`{' '.join(filter(None, words))}`", "required" if one.required else shown, one.help or ""
    )
