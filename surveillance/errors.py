"""Errors meant for people. Their text names cause and place, and never a person or a secret."""

import traceback
from collections.abc import Callable, Iterable
from typing import TypeVar

Result = TypeVar("Result")
OUT_OF_MEMORY = (
    "out of memory. Give the process more, or ask for less at once: a later start, a shorter study "
    "period, narrower codes, or wider age and calendar groups. Files are read whole, so move large "
    "ones into a database, of which only the cases are read."
)


class SurveilError(Exception):
    """Any failure. Its message names the cause, and never a person or a secret."""

    exit_status = 1


class InputError(SurveilError):
    """A `SurveilError` for a mistake in the arguments, the configuration or the data."""

    exit_status = 2


class SourceError(SurveilError):
    """The source could not be read."""


class StoreError(SurveilError):
    """The store could not be read or written."""


class FitError(SurveilError):
    """The likelihood could not be maximised. No number stands in for the result."""


def safe_message(problem: BaseException) -> str:
    """Return our own error's message. Of others, which may hold data, give only type and place."""
    if isinstance(problem, SurveilError):
        return str(problem)
    if isinstance(problem, MemoryError):
        return OUT_OF_MEMORY
    frames = traceback.extract_tb(problem.__traceback__)[-4:]
    files = (frame.filename.replace("\\", "/").rpartition("/")[2] for frame in frames)
    places = " < ".join([f"{f}:{at.lineno}" for f, at in zip(files, frames, strict=True)][::-1])
    return f"internal error: {type(problem).__name__} at {places}"


def every_result(steps: Iterable[Callable[[], Result]]) -> list[Result]:
    """Run every step, so that one error can name all the mistakes in the input."""
    results, mistakes = [], []
    for step in steps:
        try:
            results.append(step())
        except InputError as mistake:
            mistakes += str(mistake).split("\n")
    if mistakes:
        raise InputError("\n".join(dict.fromkeys(mistakes)))
    return results
