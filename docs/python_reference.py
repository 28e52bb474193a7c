"""Write the reference of the Python API from its signatures and docstrings."""

import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import surveillance

_PART = re.compile(r"^(Args|Attributes|Returns):\n", re.MULTILINE)
_ITEM = re.compile(r"^    (\w+): ", re.MULTILINE)
_IN_READING_ORDER = (
    "fit",
    "StudyResult",
    "run_monitor",
    "plot_looks",
    "scan",
    "ScanResult",
    "sample_size",
    "binomial_maxsprt",
    "SurveilError",
    "InputError",
)


def python_reference() -> Iterator[str]:
    for name in sorted(surveillance.__all__, key=_IN_READING_ORDER.index):
        public = getattr(surveillance, name)
        summary, *rest = _PART.split(inspect.getdoc(public) or "")
        parts = dict(zip(rest[::2], rest[1::2], strict=True))
        yield from (f"## `{name}`", "")
        if inspect.isclass(public):
            yield from (_one_line(summary), "")
            yield from _members(public, _items(parts.get("Attributes", "")))
        else:
            yield from ("```python", _signature(public), "```", "", _one_line(summary), "")
            yield from _arguments(public, _items(parts.get("Args", "")))
        if returned := _one_line(parts.get("Returns", "")):
            yield from (f"Returns {returned[0].lower()}{returned[1:]}", "")


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _items(text: str) -> dict[str, str]:
    _, *rest = _ITEM.split(text)
    return dict(zip(rest[::2], map(_one_line, rest[1::2]), strict=True))


def _signature(function: Callable[..., Any]) -> str:
    """Return the call as a user writes it, without annotations and without `self`."""
    bare = [
        one.replace(annotation=one.empty)
        for one in inspect.signature(function).parameters.values()
        if one.name != "self"
    ]
    text = f"{function.__name__}{inspect.Signature(bare)}"
    return "\n    ".join(re.findall(r"(?=\S).{1,75}(?:,|$)", text))


def _arguments(function: Callable[..., Any], meanings: dict[str, str]) -> Iterator[str]:
    if list(meanings) != list(inspect.signature(function).parameters):
        raise ValueError(f"the docstring of {function.__name__} must list its arguments in order")
    yield from _list(meanings)


def _members(owner: type, attributes: dict[str, str]) -> Iterator[str]:
    """List the documented attributes, then each method that has a docstring."""
    methods = {
        _signature(method): _one_line(method.__doc__)
        for name, method in vars(owner).items()
        if inspect.isfunction(method) and method.__doc__ and not name.startswith("_")
    }
    yield from _list(attributes | methods)


def _list(meanings: dict[str, str]) -> Iterator[str]:
    yield from (f"- `{name}`: {meaning}" for name, meaning in meanings.items())
    if meanings:
        yield ""
