"""The interface of every kind of series. The jobs use nothing else, so none can forget a kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import surveillance
from surveillance.compute import Progress, open_workers
from surveillance.errors import safe_message
from surveillance.feeds.concerns import Concern
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.series import Series
from surveillance.sequential.steps import Boundaries, Step
from surveillance.settings.configuration import Configuration
from surveillance.sources.dose_counts import DoseCounter
from surveillance.sources.interface import Source
from surveillance.store.database import Store
from surveillance.store.looks import NewLook, look_rows
from surveillance.store.records import LookRecord, SeriesRecord
from surveillance.workers import Workers

if TYPE_CHECKING:
    from surveillance.diagnostics.dossier.content import Inquiry

# Bounds the memory of a long catch-up, as a read holds the cases of all its looks.
LOOKS_PER_READ = 300
# Held looks are retried together, under a name that no series can have: one read serves them all.
HELD = ""

S = TypeVar("S", bound=Series)
W = TypeVar("W", bound="Work[Any]")


@dataclass(frozen=True)
class Context:
    """The configuration, store, source and clock, for the length of one pass or command."""

    configuration: Configuration
    store: Store
    source: Source
    today: date
    now: Callable[[], datetime]
    progress: Progress

    def workers(self) -> AbstractContextManager[Workers]:
        return open_workers(self.configuration.compute, self.progress)

    def look(self, interval: Interval, **fields: Any) -> LookRecord:
        """Return the record of a look that is taken now."""
        return LookRecord(
            number=interval.number,
            start_date=interval.start,
            end_date=interval.end,
            as_of=self.today,
            taken_at=self.now(),
            software_version=surveillance.__version__,
            **fields,
        )


@dataclass
class Work(Generic[S]):
    """An active series, with any error that its job met."""

    series: S
    row: SeriesRecord
    problem: Exception | None = None

    def intervals(self, first: int, last: int) -> list[Interval]:
        """Return the intervals of looks `first` to `last`, at most `LOOKS_PER_READ` of them."""
        calendar, last = self.series.calendar, min(last, first + LOOKS_PER_READ - 1)
        return [calendar.interval(number) for number in range(first, last + 1)]


@dataclass
class Due(Work[S]):
    """A series with looks due. Those that are ready are taken before `problem` is reported."""

    ready: Sequence[Interval] = ()
    feeds: Mapping[int, dict[str, Any]] = field(default_factory=dict)  # recorded with each look
    earlier_doses: Mapping[str, Any] = field(default_factory=dict)  # of the last look taken
    looks: Iterable[NewLook] = ()  # each is computed when it is asked for
    warnings: list[str] = field(default_factory=list)  # may grow as the looks are computed
    waiting: str | None = None  # what the first look that is not ready waits for
    hold: Concern | None = None


@dataclass
class Recheck(Work[S]):
    """A series' past looks recomputed from today's source, and the decisions that would differ."""

    looks: list[dict[str, Any]] = field(default_factory=list)
    differences: list[dict[str, Any]] = field(default_factory=list)

    @property
    def error(self) -> str | None:
        return safe_message(self.problem) if self.problem else None

    def compare(self, look: int, test: str, recorded: str, restated: str) -> None:
        if recorded != restated:
            decisions = {"recorded": recorded, "restated": restated}
            self.differences.append({"look": look, "test": test, **decisions})

    def summary(self) -> dict[str, Any]:
        counted = self.row.accumulation.counted(self.looks)
        return {
            "monitor": self.series.name,
            "looks": len(self.looks),
            **{key: sum(look[key] for look in counted) for key in ("late", "vanished")},
            "differences": self.differences,
        }


class Replayed(NamedTuple):
    """A look, recomputed from its stored inputs."""

    steps: dict[str, Step]
    figures: dict[str, Any]  # by the fields of its record
    signals: Iterable[str]  # the `test` of each signal that it opened or added to
    mismatch: str | None  # where else it differs from its record


class Kind(ABC, Generic[S]):
    noun: ClassVar[str] = "monitor"
    job: ClassVar[str] = "looks"  # the daemon's job that takes its looks

    def __init__(self, context: Context) -> None:
        self.context = context
        self._doses = DoseCounter(context.source)

    @staticmethod
    @abstractmethod
    def configured(configuration: Configuration) -> Sequence[S]:
        """Return the configured series of this kind."""

    @staticmethod
    @abstractmethod
    def recognises(row: SeriesRecord, last: LookRecord | None) -> bool:
        """Whether a stored series, with this last look, is of this kind."""

    def check(self) -> Iterator[tuple[str, Callable[[list[str]], str]]]:
        """Yield named steps for `surveil check`. Each adds its warnings and returns a summary."""
        return iter(())

    def is_slow_to_start(self, series: S) -> bool:
        """Whether its boundaries take so long that other series' looks should go first."""
        return False

    @abstractmethod
    def boundaries(self, series: S, row: SeriesRecord) -> dict[str, Boundaries]:
        """Compute each test's boundaries, which are stored before the first look."""

    def rests(self, row: SeriesRecord, resting: Callable[[str], bool]) -> bool:
        """Whether to skip the series in this pass, as it failed or was held a moment ago."""
        return resting(row.name) or (bool(row.hold) and resting(HELD))

    def remarks(self, work: Work[S]) -> list[str]:
        """Return warnings about the series that apply whether or not a look is due."""
        return []

    @abstractmethod
    def take(self, due: list[Due[S]], still_due: Callable[[Work[S]], bool]) -> Iterator[Due[S]]:
        """Fill in and yield each due series, unless another worker has taken its looks."""

    def count_doses(self, due: Due[S], look: Interval) -> None:
        """Count the doses so far in the source, to be recorded with the look."""
        doses = {"reason": "service.count_doses is off"}
        if self.context.configuration.service.count_doses:
            doses = self._doses.at_look(due.series, look, due.ready[-1].end, due.earlier_doses)
        due.feeds[look.number]["doses"] = doses

    @abstractmethod
    def recheck(
        self, due: list[Recheck[S]], still_due: Callable[[Work[S]], bool]
    ) -> Iterator[Recheck[S]]:
        """Restate and yield each series, unless another worker has rechecked it meanwhile."""

    @abstractmethod
    def replay(
        self, row: SeriesRecord, boundaries: dict[str, Boundaries], looks: Iterable[LookRecord]
    ) -> Iterator[Replayed]:
        """Recompute each look without the source."""

    @abstractmethod
    def subject(self, row: SeriesRecord, look: int, cluster: str) -> Monitor:
        """Return the monitor that defines the cases and the dossier of a signal at this look."""

    def dossier(
        self, row: SeriesRecord, look: int, cluster: str, inquiry: "Inquiry | None" = None
    ) -> dict[str, Any]:
        """Compute a dossier's content on the data up to that look, or on those of `inquiry`."""
        # Imported late, as most passes make no dossier.
        from surveillance.series.dossier import build_dossier, late_records

        monitor = self.subject(row, look, cluster)
        last_day = monitor.calendar.interval(look).end
        late = late_records(monitor, self._notes(row), last_day, self.context.today)
        with self.context.workers() as workers:
            return build_dossier(self.context.source, monitor, last_day, workers, inquiry, late)

    def _notes(self, row: SeriesRecord) -> Iterator[dict[str, Any] | None]:
        with self.context.store.reading() as connection:
            rows = look_rows(connection, row.id, "notes")
        yield from (look.notes for look in rows)


AnyKind = Kind[Any]


def one_by_one(fill_in: Callable[[W], None], work: Iterable[W]) -> Iterator[W]:
    """Fill in and yield each, for a kind that shares no read. A failure stays with its series."""
    for one in work:
        try:
            fill_in(one)
        except Exception as problem:
            one.problem = problem
        yield one
