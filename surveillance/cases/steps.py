"""The operations in which the rules for doses and observed days are written.

Cases are cleaned in arrays, and a concurrent design's population is counted inside its database.
So that both follow one statement of each rule, `doses.py`, `observation.py` and
`timeline.window_edges` use only these steps, arithmetic, comparisons, `np.where`, `np.minimum`,
`np.maximum`, `np.isin` and `np.full_like`. `ArraySteps` carries them out, and
`sources/sql/headcount/steps.py` writes them as SQL. There a column has no length and no truth
value, so a rule branches on the design and never on the data.
"""

from collections.abc import Sequence
from typing import Protocol, Self, TypeVar

import numpy as np

from surveillance.cases.days import Ints, Mask
from surveillance.cases.records import ExposureRecords, Periods, Persons, Rows
from surveillance.cases.series import Exposures

AnyRows = TypeVar("AnyRows", bound=Rows)
Spans = TypeVar("Spans", Periods, Exposures)


class Steps(Protocol):
    """Operations on rows sorted by person and start. A `reason` is a row of the attrition table."""

    @property
    def persons(self) -> Persons:
        """The persons table, whose columns are indexed by another table's `person`."""

    @property
    def uncounted(self) -> Self:
        """The same steps, for records that are not in the attrition table."""

    def period_records(self) -> Periods: ...

    def exposure_records(
        self, codes: tuple[str, ...], but_not: tuple[str, ...] = ()
    ) -> ExposureRecords: ...

    def event_records(self, codes: tuple[str, ...]) -> Exposures:
        """Return the event records that have a date, as exposures of that one day."""

    def for_everyone(self, spans: Sequence[tuple[int, int]]) -> Periods: ...

    def count(self, rows: Mask, reason: str) -> None: ...

    def drop(self, rows: AnyRows, unwanted: Mask, reason: str | None = None) -> AnyRows: ...

    def join(self, rows: Spans, gap_days: int, reason: str | None = None) -> Spans:
        """Merge spans with at most `gap_days` days between them, keeping the first's dose."""

    def one_a_day(self, rows: Exposures, reason: str) -> Exposures:
        """Merge rows with the same start, keeping the latest end and the highest dose."""

    def spaced(self, tables: Sequence[Exposures], gap_days: int, reason: str) -> list[Exposures]:
        """Drop each start fewer than `gap_days` after the last one kept in any of the tables.

        Only the first table's are counted.
        """

    def among(self, tables: Sequence[Exposures]) -> tuple[Exposures, Ints, Ints]:
        """Return the first table, each row's place from 1, and the next start or FOREVER.

        Both are among the person's distinct starts in all the tables.
        """

    def running(self, ufunc: np.ufunc, rows: Exposures, values: Ints) -> tuple[Exposures, Ints]:
        """Return the rows, and `np.add` or `np.maximum` of each person's values so far."""

    def first_starts(self, tables: Sequence[Exposures]) -> Ints:
        """Return each person's earliest start, or FOREVER, to be looked up like `persons`."""

    def months_later(self, day: Ints, months: int) -> Ints: ...

    def within(self, rows: Periods, spans: Periods) -> Periods:
        """Return the days of `rows` that lie in `spans`. In neither do any two overlap."""

    def outside(self, rows: Periods, spans: Periods) -> Periods:
        """Return the days of `rows` that lie outside `spans`."""
