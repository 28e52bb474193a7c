"""What to say of a word that is not among the choices."""

import difflib
from collections.abc import Iterable


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.55)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"choose from: {', '.join(choices[:30])}" if choices else "there are none"
