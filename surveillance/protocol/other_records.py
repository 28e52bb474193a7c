"""Design keys that choose events or days by a person's other records."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from surveillance.protocol.code_tables import TABLE_KEYS
from surveillance.protocol.limits import MAX_DAYS
from surveillance.protocol.spec import Codes, Days, Spec, Whole
from surveillance.protocol.windows import Edge, WrittenEdge, refuse_empty_range

CodedTable = Literal["events", "exposures"]
_Offset = Annotated[Whole, Field(ge=-MAX_DAYS, le=MAX_DAYS)]


def _with_codes_nested(given: Any, own_keys: tuple[str, ...]) -> Any:
    """Move the keys of a table of codes, written beside `own_keys`, under `codes`."""
    if not (isinstance(given, Mapping) and given.keys() & ({*TABLE_KEYS} - {"codes"})):
        return given
    own = {key: given[key] for key in own_keys if key in given}
    return {"codes": {key: given[key] for key in given if key not in own}, **own}


class PriorRecords(Spec):
    """Event codes that rule out an event which follows within `days`, or at any later time."""

    codes: Codes
    """Event codes."""
    days: Annotated[Days, Field(ge=1)] | None = None
    """A record 1 to this many days before the event counts; by default any earlier one."""

    @model_validator(mode="wrap")
    @classmethod
    def _table_of_codes(cls, given: Any, validate: Any) -> Any:
        return validate(_with_codes_nested(given, ("days",)))


class Confirmation(Spec):
    """A record without which an event is left out."""

    exposure: Codes | None = None
    """Codes of an exposure that must start on those days."""
    events: Codes | None = None
    """In its place, codes of another event record. The outcome's own records of the event's day
    are no other record."""
    first: _Offset = Field(0, alias="from")
    """The first day, where day 0 is the event's."""
    last: _Offset = Field(alias="to")
    """The last day. A look waits for it."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.exposure is None) == (self.events is None):
            raise ValueError("give the codes as exposure or as events, and not as both")
        if self.last < self.first:
            raise ValueError(f"`from` ({self.first}) is after `to` ({self.last})")
        return self

    @property
    def table(self) -> CodedTable:
        return "exposures" if self.exposure else "events"

    @property
    def codes(self) -> tuple[str, ...]:
        return self.exposure or self.events or ()


class CoveredDays(Spec):
    """The days around each record with these codes."""

    codes: Codes
    """As for `outcome`."""
    table: CodedTable = "exposures"
    """Where the records are. An event ends on its own day."""
    first: WrittenEdge = Field(Edge("start"), alias="from")
    """The first day, as in a window; by default `0`."""
    last: WrittenEdge = Field(Edge("end"), alias="to")
    """The last day, as in a window; by default `"end"`."""

    @model_validator(mode="wrap")
    @classmethod
    def _codes_alone(cls, given: Any, validate: Any) -> Any:
        if not isinstance(given, Mapping | cls):
            given = {"codes": given}
        return validate(_with_codes_nested(given, ("table", "from", "to")))

    @model_validator(mode="after")
    def _can_hold_days(self) -> Self:
        refuse_empty_range(self.first, self.last, can_last=self.table == "exposures")
        return self

    @property
    def needs_ends(self) -> bool:
        return self.table == "exposures" and "end" in (self.first.anchor, self.last.anchor)
