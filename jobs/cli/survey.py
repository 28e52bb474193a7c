"""Print what `surveil check` found in the source."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jobs.cli.output import print_table, say
from surveillance.protocol.programme import Cell, Programme
from surveillance.reporting.repeats import by_text, named_together

_MOST_UNUSED_ROWS = 5
_TOTALS = ("event_records", "exposure_records")


def print_advice(
    advice: Mapping[str, list[str]], programmes: Sequence[Programme], heading: str = "Advice on"
) -> None:
    """Print each piece of advice once, under the names of all that it applies to."""
    told = ((name, sentence) for name, sentences in advice.items() for sentence in sentences)
    by_names = defaultdict(list)
    for sentence, names in by_text(told):
        by_names[named_together(names, programmes)].append(sentence)
    for title, sentences in by_names.items():
        say(f"{heading} {title}", "bold")
        say("".join(f"  - {sentence}\n" for sentence in sentences))


def print_survey(survey: Mapping[str, Any], programmes: Sequence[Programme] = ()) -> None:
    """Print the survey of a source. Programmes are summarised; other designs get a row each."""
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
    summed_up = {name for programme in programmes for name in programme.cells}
    if single := [item for item in survey["designs"].items() if item[0] not in summed_up]:
        say()
        print_table(
            ["Name", "Cases>", "Events>", "Exposed cases", "Left out, merged or cut"],
            [_design_row(*item) for item in single],
        )
    for programme in programmes:
        _print_programme(programme, survey["designs"])
    if survey["missing_indexes"]:
        say()
        say("The source lacks these indexes; on a large database, looks are slow without them:")
        for statement in survey["missing_indexes"]:
            say(f"  {statement}")


def _print_programme(programme: Programme, designs: Mapping[str, Any]) -> None:
    def exposed(exposure: str, outcome: str) -> str:
        cells = (Cell(exposure, outcome, subgroup) for subgroup in programme.subgroups)
        found = (
            designs[programme.monitors[c].name] if c in programme.monitors else None for c in cells
        )
        return " / ".join(
            f"{next(iter(one['exposed_cases'].values())):,}" if one else "–" for one in found
        )

    groups = " / ".join(programme.subgroups.values())
    say(f"\nProgramme {programme.name}: exposed cases" + (f" ({groups})" if groups else ""), "bold")
    print_table(
        ["Outcome", *programme.exposures.values()],
        (
            [label, *(exposed(exposure, outcome) for exposure in programme.exposures)]
            for outcome, label in programme.outcomes.items()
        ),
    )
    say("For what each monitor leaves out, add --all.")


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
