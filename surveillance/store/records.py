"""Typed rows of a series and a look. `schema.py` explains the columns."""

import math
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Self

from sqlalchemy import Row

from surveillance.errors import InputError
from surveillance.protocol.accumulation import Accumulation
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.scan import SequentialScan

TOO_FEW = "had far fewer events, or exposed cases, than usual."


def cause_of(remark: dict[str, Any]) -> str:
    """Return a remark's key, without the site that a hub puts before it."""
    key = remark["key"]
    return key.rpartition("/")[2] if key.startswith("site_data/") else key


def is_absent_site(remark: dict[str, Any]) -> bool:
    return bool(remark["key"].startswith(("site_missing/", "site_refused/")))


def is_campaign_end(remark: dict[str, Any]) -> bool:
    return cause_of(remark) in ("campaign_over", "doses_stopped")


class _Record:
    @classmethod
    def of(cls, row: Row[Any]) -> Self:
        """Make a record from a row. A column that the query left out is an error to read."""
        record = object.__new__(cls)
        vars(record).update(zip(row._fields, row, strict=True))
        return record


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LookRecord(_Record):
    """A stored look. The defaults suit one without a tested window, such as a scan's."""

    number: int
    start_date: date
    end_date: date
    as_of: date
    taken_at: datetime
    software_version: str
    cases: int
    events: int
    events_in_window: int = 0
    expected_in_window: float = 0.0
    ri: float | None = None
    ri_low: float = 0.0
    ri_high: float = math.inf
    estimate: float | None = None
    estimate_low: float | None = None
    estimate_high: float | None = None
    too_few_events: bool
    feed: dict[str, Any] | None
    # Large columns, which a query may leave out.
    attrition: dict[str, int]
    frozen_table: bytes
    notes: dict[str, Any] | None
    pooled_curve: list[list[float]] = field(default_factory=list)
    tally: list[int] = field(default_factory=list)

    @property
    def remarks(self) -> list[dict[str, Any]]:
        """Everything that the data quality checks noted at this look."""
        return self.feed["concerns"] if self.feed else []

    @property
    def doses(self) -> dict[str, Any]:
        """The doses `given` and `followed` up to this look, or the `reason` for having no count."""
        return (self.feed or {}).get("doses", {"reason": "an earlier release took the last look"})

    @property
    def concerns(self) -> list[dict[str, Any]]:
        """The remarks that are data warnings, which the end of a campaign is not."""
        return [one for one in self.remarks if not is_campaign_end(one)]

    @property
    def has_data_warning(self) -> bool:
        return self.too_few_events or bool(self.concerns)

    def data_warnings(self) -> list[dict[str, Any]]:
        """Return the look's concerns, and one more if it had too few events."""
        days = {"first": self.start_date.isoformat(), "last": self.end_date.isoformat()}
        text = f"Look {self.number} {TOO_FEW}"
        too_few = {"key": "too_few_events", **days, "is_lasting": False, "text": text}
        return [*self.concerns, too_few] if self.too_few_events else self.concerns

    @property
    def sites(self) -> dict[str, dict[str, Any]]:
        """For a hub's look, the position that it reached in each site's files."""
        return (self.feed or {}).get("sites", {})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SeriesRecord(_Record):
    """One version of a monitor or scan. The defaults are those of one that has not run yet."""

    id: int = 0
    name: str
    version: int
    description: str
    protocol: dict[str, Any]
    registered_at: datetime
    next_due: date
    rechecked_on: date
    looks_taken: int = 0
    events: int = 0
    events_in_window: int = 0
    chain_length: int = 0
    chain_head: str = ""
    retired_at: datetime | None = None
    withdrawn_at: datetime | None = None
    family_share: float | None = None
    refused: str | None = None
    waiting_for: str | None = None
    hold: dict[str, Any] | None = None
    earlier_concerns: list[dict[str, Any]] | None = None
    accepted: dict[str, Any] | None = None
    code_warnings: list[str] = field(default_factory=list)
    error: str | None = None
    failing_since: datetime | None = None
    failures_in_a_row: int = 0
    failures: int = 0
    trouble_reported_at: datetime | None = None
    recheck_error: str | None = None

    @property
    def is_scan(self) -> bool:
        return "tree" in self.protocol

    @property
    def accumulation(self) -> Accumulation:
        return Accumulation(self.protocol.get("looks", "interval"))

    @property
    def has_looks_left(self) -> bool:
        return not self.retired_at and self.has_look_after(self.looks_taken)

    def has_look_after(self, number: int) -> bool:
        """Whether another look follows. A monitor's go on after its tests end; a scan's do not."""
        planned = self.protocol.get("max_looks", SequentialScan.model_fields["max_looks"].default)
        return not self.is_scan or number < planned

    def is_catching_up(self, today: date) -> bool:
        is_stalled = self.error or self.waiting_for or self.refused
        return self.has_looks_left and self.next_due <= today and not is_stalled

    def parsed(self) -> Monitor | SequentialScan:
        written = {"name": self.name, "version": self.version, "description": self.description}
        model = SequentialScan if self.is_scan else Monitor
        return model.parse(self.protocol | written, f"the stored protocol of {self.name!r}")

    def monitor(self) -> Monitor:
        if not isinstance(monitor := self.parsed(), Monitor):
            raise InputError(f"{self.name!r} is a scan, and this is for monitors only")
        return monitor

    def scan(self) -> SequentialScan:
        scan = self.parsed()
        assert isinstance(scan, SequentialScan)
        return scan
