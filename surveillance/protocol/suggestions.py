"""Suggest a correction for a word that is not among the choices."""

import difflib
from collections.abc import Iterable


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return "did you mean …?" with the nearest choice, or else list them all."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.55)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"choose from: {', '.join(choices[:30])}" if choices else "there are none"
