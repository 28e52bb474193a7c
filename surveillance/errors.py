"""Errors meant for people. Their text names cause and place, and never a person or a secret."""

from collections.abc import Callable, Iterable
from typing import TypeVar

Result = TypeVar("Result")


class SurveilError(Exception):
    """Some work failed."""

    exit_status = 1


class InputError(SurveilError):
    """The usage, the configuration or the data is wrong; trying again will not help."""

    exit_status = 2


class SourceError(SurveilError):
    """The source could not be read."""


class StoreError(SurveilError):
    """The store could not be read or written."""


class FitError(SurveilError):
    """The likelihood could not be maximised. No number stands in for the result."""


def every_result(steps: Iterable[Callable[[], Result]]) -> list[Result]:
    """Go on past a mistake in the input, so that one error can name them all."""
    results, mistakes = [], []
    for step in steps:
        try:
            results.append(step())
        except InputError as mistake:
            mistakes += str(mistake).split("\n")
    if mistakes:
        raise InputError("\n".join(dict.fromkeys(mistakes)))
    return results
