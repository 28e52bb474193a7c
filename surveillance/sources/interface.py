"""What every source can do."""

from collections.abc import Iterable
from datetime import date
from typing import Literal, Protocol

from surveillance.cases.records import Population, Records, Request

CodedTable = Literal["events", "exposures"]


class Source(Protocol):
    """Opened for one pass or command, and used by one thread. It may cache until it is closed.

    Every method raises SourceError if the source is unreachable or broken, and InputError for a
    bad value. Neither message holds a person identifier or a secret.
    """

    def read(self, request: Request) -> Records:
        """All four tables from one snapshot."""

    def population(self, request: Request) -> Population: ...

    def complete_through(self) -> date | None:
        """The last day that is fully loaded; None if the configuration has no such setting."""

    def code_warnings(self, table: CodedTable, patterns: Iterable[str]) -> list[str]:
        """A sentence for each code that matches nothing in the table, naming any near match."""

    def close(self) -> None: ...
