"""Read a TOML file, with `${NAME}` filled in from the environment."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import quote

from surveillance.errors import InputError
from surveillance.tabular.text_file import decode

_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}")
_INSIDE_URL_LOGIN = re.compile(r"[\w+]+://[^/@]*")
_COMMON_SLIPS = {
    "[“”„‘’]": 'replace the curly quotes with straight ones (")',
    "[\u00a0\u200b\u202f\ufeff]": "the line holds an invisible or non-breaking space; retype it",
    "[−–]\\d": "replace the dash with a plain minus sign (-)",
    r'"[^"]*\\': "write a Windows path with / or in 'single quotes'",
}


def read_toml(path: Path, only: str | None = None) -> dict[str, Any]:
    """Read a TOML file. With `only`, just that table is returned and has its variables filled."""
    try:
        content = tomllib.loads(text := _text_of(path))
    except FileNotFoundError:
        raise InputError(
            f"{path} does not exist. Name another file, or write one with `surveil init`."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_remedy(text, error)}") from None
    return _filled({k: v for k, v in content.items() if only in (None, k)}, f"{path}: ")


def _text_of(path: Path) -> str:
    text, _ = decode(path.read_bytes(), str(path))
    return re.sub(r"\r+\n?", "\n", text)


def _remedy(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Advise on the faulty line, which is not quoted because it may hold a password."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    for pattern, remedy in _COMMON_SLIPS.items():
        if re.search(pattern, line):
            return f"; {remedy}"
    return ""


def _filled(value: Any, place: str) -> Any:
    if isinstance(value, dict):
        prefix = place if place.endswith(" ") else f"{place}."
        return {key: _filled(item, prefix + key) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, f"{place}[{number}]") for number, item in enumerate(value, 1)]
    if isinstance(value, str):
        return _VARIABLE.sub(lambda match: _variable(match, place), value)
    return value


def _variable(match: re.Match[str], place: str) -> str:
    if match[1] not in os.environ:
        raise InputError(f"{place}: the environment variable {match[1]} is not set")
    before, after = match.string[: match.start()], match.string[match.end() :]
    if _INSIDE_URL_LOGIN.fullmatch(before) and re.match("[^/]*@", after):
        # A password may hold @ or /. One that is already percent-encoded stays as it is.
        return quote(os.environ[match[1]], safe="%:")
    return os.environ[match[1]]
