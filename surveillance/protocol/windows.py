"""Exposures and the windows of days around them."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, model_validator

from surveillance.protocol.limits import MAX_DAYS, MAX_DOSE, MAX_WINDOWS
from surveillance.protocol.spec import Codes, Days, Name, Spec, Whole, at_most, repeated


class Edge(NamedTuple):
    """One end of a window: `offset` days from the exposure's start or end, or no end at all."""

    anchor: Literal["start", "end", "forever"]
    offset: int = 0

    def written(self) -> int | str:
        if self.anchor == "start":
            return self.offset
        return f"{self.anchor}{self.offset:+d}" if self.offset else self.anchor


def _edge(value: Any) -> Edge:
    if isinstance(value, Edge):
        return value
    if value == "forever":
        return Edge("forever")
    parts = re.fullmatch(r"(end)([+-]\d+)?|([+-]?\d+)", str(value).replace(" ", ""))
    if not parts:
        raise ValueError(f'{value!r} is not a day number, "end", "end+N", "end-N" or "forever"')
    edge = Edge("end", int(parts[2] or 0)) if parts[1] else Edge("start", int(parts[3]))
    if abs(edge.offset) > MAX_DAYS:
        raise ValueError(f'reaches beyond the limit of {MAX_DAYS:,} days; for no end, "forever"')
    return edge


def refuse_empty_range(first: Edge, last: Edge, can_last: bool = True) -> None:
    """Raise if a range never holds a day. `can_last`: whether a record may end after its start."""
    if first.anchor == "forever":
        raise ValueError('only `to` may be "forever"')
    grows_with_duration = can_last and (first.anchor, last.anchor) == ("start", "end")
    if last.anchor != "forever" and not grows_with_duration and last.offset < first.offset:
        raise ValueError(
            f"`from` ({first.written()}) is after `to` ({last.written()}), "
            "so the window never holds a day"
        )


def _without_dot(name: str) -> str:
    if "." in name:
        raise ValueError("this name cannot hold a dot, which joins exposure and window names")
    return name


WrittenEdge = Annotated[Edge, PlainValidator(_edge), PlainSerializer(Edge.written)]
_PartName = Annotated[Name, AfterValidator(_without_dot)]
_Doses = Annotated[
    tuple[Annotated[Whole, Field(ge=1, le=MAX_DOSE)], ...],
    Field(min_length=1),
    AfterValidator(lambda doses: tuple(sorted(set(doses)))),
]


class Window(Spec):
    name: _PartName
    """The second part of its estimate's name."""
    first: WrittenEdge = Field(alias="from")
    """A day number, where day 0 is the exposure's start; or `"end"`, `"end+N"` or `"end-N"` from
    its end date."""
    last: WrittenEdge = Field(alias="to")
    """The last day, likewise, or `"forever"`."""
    control: bool = False
    """Whether it is a reference window, in an SCRI or a concurrent design."""
    priority: Annotated[Whole, Field(ge=-1_000_000, le=1_000_000)] = 0
    """The higher one wins a day that two windows cover."""
    doses: _Doses = ()
    """The dose numbers for which it exists; by default all."""

    @model_validator(mode="after")
    def _can_hold_days(self) -> Self:
        refuse_empty_range(self.first, self.last)
        return self

    @property
    def is_fixed(self) -> bool:
        """Whether it covers the same day numbers for every exposure."""
        return self.first.anchor == self.last.anchor == "start"

    @property
    def uses_end(self) -> bool:
        return "end" in (self.first.anchor, self.last.anchor)

    @property
    def rank(self) -> tuple[bool, int]:
        """Of the windows that cover a day, one of the highest rank wins it."""
        return not self.control, self.priority

    def exists_for(self, dose: int) -> bool:
        return not self.doses or dose in self.doses


class Exposure(Spec):
    header = "the design's exposure"

    name: _PartName
    """The first part of its estimates' names."""
    codes: Codes
    """As for `outcome`."""
    windows: Annotated[tuple[Window, ...], Field(min_length=1), at_most(MAX_WINDOWS, "windows")]
    """A list of tables with the keys below."""
    by_dose: bool = False
    """One estimate for each dose. The `dose` column decides where it is filled, else the place in
    date order."""
    merge_gap_days: Days | None = None
    """Join a prescription to the previous one if at most this many days lie between them."""
    series: Codes | None = None
    """Codes over which doses are numbered and `min_gap_days` applies, together with `codes`."""
    end_at_next_dose: bool = False
    """A dose's windows end the day before the next dose of its `series`."""
    min_gap_days: Days = 0
    """Drop a record fewer than this many days after the last one kept."""
    stockpile: bool = False
    """A supply collected by the last day of the one before extends that exposure by its own
    length."""
    strength: Name | None = None
    """A column of exposures; the log relative incidence is proportional to it."""
    measurement: Name | None = None
    """Like strength, but days that no record covers are left out."""
    per: Annotated[float, Field(ge=1e-12, le=1e12)] = 1
    """The units of strength or measurement that an estimate is for."""

    @model_validator(mode="after")
    def _distinct_windows(self) -> Self:
        if name := repeated(window.name for window in self.windows):
            raise ValueError(f"two windows are named {name!r}; give each its own name")
        return self

    @model_validator(mode="after")
    def _one_amount_for_each_day(self) -> Self:
        if self.strength and self.measurement:
            raise ValueError("give strength or measurement, not both")
        if not self.amount:
            if self.per != 1:
                raise ValueError("per needs strength or measurement")
        elif self.by_dose or self.stockpile or self.merge_gap_days is not None:
            raise ValueError(
                "each record has its own amount and all share one estimate; remove by_dose, "
                "stockpile and merge_gap_days"
            )
        if self.measurement and len(self.windows) > 1:
            raise ValueError(
                "a measurement has one window, the days that it stands for; give each further "
                "lag an [[exposure]] of its own"
            )
        return self

    @property
    def amount(self) -> str | None:
        """The column of a quantitative exposure."""
        return self.strength or self.measurement

    @property
    def estimated_windows(self) -> tuple[Window, ...]:
        return tuple(window for window in self.windows if not window.control)

    @property
    def has_control(self) -> bool:
        return any(window.control for window in self.windows)

    @property
    def needs_ends(self) -> bool:
        """Whether it matters when an exposure ends."""
        return self.stockpile or any(window.uses_end for window in self.windows)

    @property
    def needs_doses(self) -> bool:
        """Whether the number of a dose matters."""
        return self.by_dose or any(window.doses for window in self.windows)

    def estimate_name(self, window: Window, dose: int | None = None) -> str:
        return f"{self.name}.{window.name}" + ("" if dose is None else f".dose{dose}")

    def first_estimate(self, window: Window) -> str:
        """Name the window's estimate; by dose, that of the first dose which has the window."""
        return self.estimate_name(window, min(window.doses, default=1) if self.by_dose else None)
