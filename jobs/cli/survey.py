"""Print what `surveil check` found in the source."""

from collections.abc import Iterator, Mapping
from typing import Any

from jobs.cli.output import print_table, say, warn

_MOST_UNUSED_ROWS = 5
_TOTALS = ("event_records", "exposure_records")


def print_survey(survey: Mapping[str, Any]) -> None:
    """The warnings go to standard error, the rest to standard output."""
    say(f"Source: {survey['place']}, {survey['people']:,} people", "bold")
    print_table(["Table", "Rows>", "People>", "Date", "Earliest", "Latest"], _table_rows(survey))
    for name, table in survey["tables"].items():
        origin = table["origin"].removeprefix(survey["place"]).lstrip("/\\, ")
        if how := ", ".join(filter(None, [origin.removesuffix(f"table {name}"), table["form"]])):
            say(f"  {name} is read from {how}")
    if survey["date_order"]:
        say(f"  Dates like 01/02/2024 are read {survey['date_order']}")
    if survey["designs"]:
        say()
        print_table(["Table", "Code", "Records>"], _code_rows(survey))
        say()
        print_table(
            ["Name", "Cases>", "Events>", "Exposed cases", "Left out, merged or cut"],
            [_design_row(name, found) for name, found in survey["designs"].items()],
        )
    if survey["missing_indexes"]:
        say()
        say("The source lacks these indexes; on a large database, looks are slow without them:")
        for statement in survey["missing_indexes"]:
            say(f"  {statement}")
    for warning in survey["warnings"]:
        warn(warning)


def _table_rows(survey: Mapping[str, Any]) -> Iterator[list[str]]:
    for name, table in survey["tables"].items():
        start = [name, f"{table['rows']:,}", f"{table['people']:,}"]
        dates = [[column, days["first"], days["last"]] for column, days in table["dates"].items()]
        for number, row in enumerate(dates or [["", "", ""]]):
            yield (["", "", ""] if number else start) + row


def _code_rows(survey: Mapping[str, Any]) -> Iterator[list[str]]:
    for table, counts in survey["codes"].items():
        unused = [code for code, count in counts.items() if not count]
        is_long = len(unused) > _MOST_UNUSED_ROWS
        yield from ([table, code, f"{n:,}"] for code, n in counts.items() if n or not is_long)
        if is_long:
            yield [table, f"{len(unused):,} other codes", "0"]


def _design_row(name: str, found: Mapping[str, Any]) -> list[str]:
    from surveillance.cases.attrition import ATTRITION_LABELS

    exposed = [f"{exposure}: {count:,}" for exposure, count in found["exposed_cases"].items()]
    left_out = [
        f"{ATTRITION_LABELS[reason]}: {count:,}"
        for reason, count in found["attrition"].items()
        if count and reason not in _TOTALS
    ]
    counts = [f"{found[key]:,}" for key in ("cases", "events")]
    return [name, *counts, "\n".join(exposed), "\n".join(left_out) or "none"]
