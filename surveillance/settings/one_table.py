"""The `[source.one_table]` table."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from surveillance.protocol.spec import Spec

_OF_EVENT_ROWS = ("start", "end", "exposures")


class DoseColumns(Spec):
    """One exposure of a one-table file: a column for each dose, or one column of stacked doses."""

    start: tuple[str, ...] = Field(min_length=1)
    """The columns of ages at exposure."""
    end: tuple[str, ...] = ()
    """A column of last ages for each start column."""
    dose: str | None = None
    """The column that numbers stacked doses."""
    strength: str | None = None
    """The column of each stacked dose's amount."""

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        given = dict(given) if isinstance(given, Mapping) else {"start": given}
        for key in ("start", "end"):
            if isinstance(given.get(key), str):
                given[key] = [given[key]]
        return given

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if self.end and len(self.end) != len(self.start):
            raise ValueError("give one end column for each start column")
        if self.dose and len(self.start) > 1:
            raise ValueError("dose goes with one start column; several are numbered in order")
        if self.strength and len(self.start) > 1:
            raise ValueError("strength goes with one start column; give each dose a row")
        return self


class OneTable(Spec):
    """A row for each event, with ages in days; or with `measurements`, a row for each period."""

    person: str
    """The column that identifies a case."""
    start: str = ""
    """The column of ages on the first observed day."""
    end: str = ""
    """The column of ages on the last observed day."""
    event: str
    """The column of ages at the event, or of a period's events."""
    exposures: dict[str, DoseColumns] = Field(default_factory=dict)
    """The columns of each exposure, by its code."""
    birth_date: str | None = None
    """The column of birth dates."""
    start_excluded: bool = False
    """`start` is the day before observation begins."""
    censor: str | None = None
    """The column that is 1 if death ended observation, and 0 if not."""
    measurements: tuple[str, ...] = ()
    """Columns of amounts, in a table with a row for each equal period."""

    @model_validator(mode="after")
    def _one_kind_of_row(self) -> Self:
        if self.measurements:
            if others := sorted(self.written().keys() - {"person", "event", "measurements"}):
                raise ValueError(
                    f"with measurements each row is a period, without ages; remove {others[0]}"
                )
        elif missing := [key for key in _OF_EVENT_ROWS if not getattr(self, key)]:
            raise ValueError(f"{' and '.join(missing)}: required for a row for each event")
        return self
