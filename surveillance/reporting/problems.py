"""Summarise the problems of many series, without repeats."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from surveillance.protocol.programme import Programme
from surveillance.reporting import words
from surveillance.reporting.repeats import condensed
from surveillance.store.status import PROBLEMS, MonitorStatus

WAITING = ("waiting", "no_new_doses")


def problems_of(status: MonitorStatus, also: Sequence[str] = WAITING) -> Iterator[str]:
    """Yield a series' problems and warnings, and those of the conditions in `also` that it has."""
    for condition in status.conditions:
        if condition in (*PROBLEMS, *also):
            yield f"{words.STATES[condition].label}. {words.explain(status, condition)}"
    yield from map(words.sentence, status.warnings)


def said_once(told: Iterable[tuple[str, str]], programmes: Sequence[Programme]) -> list[str]:
    """Group pairs of a name and a text into a line for each set of series that share texts."""
    lines = condensed((f"{name}: {' '.join(text.split())}" for name, text in told), programmes)
    texts = defaultdict(list)
    for names, _, text in (line.partition(": ") for line in lines):
        texts[names].append(text)
    return [f"{names}: {' '.join(some)}" for names, some in texts.items()]
