"""Everyone's records with some codes, as steps of a statement."""

import sqlalchemy as sa

from surveillance.cases.days import MISSING, to_date
from surveillance.protocol.design import Design
from surveillance.sources.sql.day_columns import DayColumn
from surveillance.sources.sql.headcount.columns import Columns, constant
from surveillance.sources.sql.headcount.statement import Statement
from surveillance.sources.values import as_doses, as_supplies


class RecordSteps:
    """Each list of codes is read once, however many rules ask for it."""

    def __init__(
        self, design: Design, sql: Statement, columns: Columns, begun: tuple[int, int] | None = None
    ) -> None:
        """With `begun`, exposures that begin on other days may be left out."""
        self._sql, self._columns, self._begun = sql, columns, begun
        self._numbered = {each.codes for each in design.exposure if each.needs_doses}
        self._exposures: dict[tuple[tuple[str, ...], tuple[str, ...]], str] = {}

    def exposures(self, codes: tuple[str, ...], but_not: tuple[str, ...] = ()) -> str:
        """(person, opens, closes, supply, dose), as they are written."""
        if (codes, but_not) in self._exposures:
            return self._exposures[codes, but_not]
        columns, catalogue = self._columns, self._columns.catalogue
        table, matches = catalogue["exposures"], catalogue.has_code("exposures", codes)
        if but_not:  # a plain NOT would also drop the rows where the condition is NULL
            matches &= sa.case((catalogue.has_code("exposures", but_not), 1), else_=0) == 0
        has_doses = codes in self._numbered and not but_not
        values = {
            "person": columns.person(table),
            "opens": columns.day(table, "start_date", matches),
            "closes": columns.day(table, "end_date", matches),
            "supply": columns.parsed(table, "days_supply", matches, as_supplies),
            "dose": columns.parsed(table, "dose", matches, as_doses) if has_doses else constant(0),
        }
        query = table.select(*(value.label(name) for name, value in values.items())).where(matches)
        if self._begun and table.kinds["start_date"] == "date":
            day = DayColumn(table["start_date"], is_text=False)
            query = query.where(day.within(*map(to_date, self._begun)))
        return self._exposures.setdefault((codes, but_not), self._sql.table("records", query))

    def events(self, codes: tuple[str, ...], people: str) -> str:
        """(person, opens, closes, dose), of those that have a date and are of these people."""
        columns, catalogue = self._columns, self._columns.catalogue
        table, matches = catalogue["events"], catalogue.has_code("events", codes)
        day = columns.day(table, "event_date", matches).label("day")
        query = table.select(columns.person(table).label("person"), day).where(matches)
        return self._sql.view(
            "dated",
            f"""SELECT person, day AS opens, day AS closes, 0 AS dose
                FROM {self._sql.table("events", query)} JOIN {people} USING (person)
                WHERE day <> {MISSING}""",
        )
