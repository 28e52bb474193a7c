"""What is wrong with many series, each thing said once."""

from collections.abc import Iterable, Iterator, Sequence

from surveillance.protocol.programme import Programme
from surveillance.reporting import words
from surveillance.reporting.repeats import condensed
from surveillance.store.status import PROBLEMS, MonitorStatus


def problems_of(status: MonitorStatus, also: Sequence[str] = ("waiting",)) -> Iterator[str]:
    """Yield its problems and warnings, and those of the conditions in `also` that it has."""
    for condition in status.conditions:
        if condition in (*PROBLEMS, *also):
            yield f"{words.STATES[condition].label}. {words.explain(status, condition)}"
    yield from map(words.sentence, status.warnings)


def said_once(told: Iterable[tuple[str, str]], programmes: Sequence[Programme]) -> list[str]:
    """Return a line for each of these pairs of a name and a text, with the alike ones joined."""
    return condensed((f"{name}: {' '.join(text.split())}" for name, text in told), programmes)
