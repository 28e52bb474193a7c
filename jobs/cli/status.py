"""`surveil status` and `looks`. The operator's command line shows exact counts."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.text import Text

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, EveryOption, JsonOption, MonitorArgument
from jobs.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from jobs.service import Service
    from surveillance.store.status import MonitorStatus

_MOST_ALIKE = 5  # rows of a programme with the same problem
_STYLES = {"danger": "bold red", "warning": "yellow", "calm": "green", "neutral": ""}


def status(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="One programme or monitor. By default all."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    every: EveryOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show the status of every monitor, with what needs action first."""
    from jobs.service import open_service
    from surveillance.errors import InputError
    from surveillance.reporting.repeats import condensed, listed
    from surveillance.store import monitors, outbox
    from surveillance.store.status import unregistered

    with open_service(config) as service:
        statuses = current_statuses(service)
        with service.store.reading() as connection:
            mail, stored = outbox.backlog(connection), monitors.monitor_rows(connection)
            try:
                problems = condensed(service.plan(connection).refused.values())
            except InputError as mistake:
                problems = [str(mistake)]
    configured = service.configuration.series
    known = {(row.name, row.version) for row in stored}
    new = [monitor for monitor in configured if (monitor.name, monitor.version) not in known]
    overdue_days = service.configuration.service.overdue_days
    statuses += [unregistered(monitor, service.today(), overdue_days) for monitor in new]
    if name:
        programme = service.configuration.programmes_by_name.get(name)
        names = programme.cells if programme else [service.configuration.find_series(name).name]
        statuses = [one for one in statuses if one.row.name in names]
        new, every = [one for one in new if one.name in names], every or not programme
    if as_json:
        print_json(status_documents(statuses))
    else:
        print_statuses(statuses, service=None if every else service)
    if new:
        warn(f"not started yet: {listed([m.name for m in new])}. Run `surveil once` or `run`.")
    for problem in problems:
        warn(problem)
    if mail.waiting or mail.refused:
        warn(
            f"alerts: {mail.waiting:,} waiting, {mail.refused:,} refused; see `surveil alerts list`"
        )


def current_statuses(service: "Service") -> list["MonitorStatus"]:
    from surveillance.store.status import statuses

    with service.store.reading() as connection:
        return statuses(connection, service.today(), service.configuration.service.overdue_days)


def status_documents(statuses: list["MonitorStatus"]) -> list[dict[str, Any]]:
    from surveillance.reporting.masking import EXACT
    from surveillance.reporting.monitor.documents import status_document

    return [status_document(one, EXACT) for one in statuses]


def print_statuses(
    statuses: list["MonitorStatus"], with_warnings: bool = True, service: "Service | None" = None
) -> None:
    """Print a row for each monitor. With `service`, a programme gets only its urgent rows."""
    from surveillance.reporting import numbers, words
    from surveillance.reporting.repeats import grouped_lines

    def row(one: "MonitorStatus") -> list[str | Text]:
        badges = (words.STATES[condition] for condition in one.conditions)
        tests = (
            f"{test.label} {numbers.statistic(test.statistic)} / {numbers.statistic(test.upper)}"
            + (" ended" if test.ended else "")
            for test in one.tests.values()
        )
        return [
            one.row.name + (f" (v{one.row.version})" if one.row.version > 1 else ""),
            Text("\n").join(Text(badge.label, _STYLES[badge.tone]) for badge in badges),
            f"{one.row.looks_taken:,}",
            "\n".join(tests),
            words.estimate(one.last_look),
            str(one.next_look or "–"),
        ]

    headers = ["Monitor", "State", "Looks>", "Statistic / boundary", "RI (95%)", "Next look"]
    hidden = _sum_up_programmes(statuses, service) if service else set()
    if rows := [row(one) for one in statuses if one.row.name not in hidden]:
        print_table(headers, rows)
    if hidden:
        say(f"{len(hidden):,} more monitors of programmes are listed by `surveil status --all`.")
    unsaid = ("monitoring", "retired", "withdrawn", "not_started")
    notes = grouped_lines(
        (
            (one.row.name, note)
            for one in statuses
            for note in (
                *(
                    words.explain(one, condition)
                    for condition in one.conditions
                    if condition not in unsaid
                    and (condition != "ended" or one.row.name not in hidden)
                ),
                *(one.warnings if with_warnings else ()),
            )
        ),
        service.configuration.programme if service else (),
    )
    if notes:
        say("\n" + "\n".join(notes))


def _sum_up_programmes(statuses: list["MonitorStatus"], service: "Service") -> set[str]:
    """Print each programme's summary, and return the monitors that need no row of their own."""
    from surveillance.reporting.programme.standing import ProgrammeStatus

    hidden: set[str] = set()
    for programme in service.configuration.programme:
        if not (own := [one for one in statuses if one.row.name in programme.cells]):
            continue
        standing = ProgrammeStatus.of(programme, own, service.today(), service.configuration)
        say(f"Programme {programme.name}: {standing.summary()}\n", "bold")
        seen = Counter[str]()
        for cell in (programme.cells[one.row.name] for one in own):
            status = standing.statuses[cell]
            seen[status.state] += 1
            is_shown = standing.has_problem(cell) and seen[status.state] <= _MOST_ALIKE
            if not (is_shown or standing.has_signal(cell) or status.state == "possible_harm"):
                hidden.add(status.row.name)
    return hidden


def looks(
    monitor: MonitorArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    version: Annotated[int | None, typer.Option(help="An earlier series of the monitor.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show one monitor's history."""
    from jobs.service import open_service
    from surveillance.reporting.masking import EXACT
    from surveillance.reporting.views import load_view
    from surveillance.store import looks, monitors

    with open_service(config) as service, service.store.reading() as connection:
        is_configured = monitor in service.configuration.series_by_name and version is None
        if is_configured and not monitors.versions_of(connection, monitor):
            return print_json([]) if as_json else say(f"{monitor} has no looks yet.")
        row = monitors.find_monitor(connection, monitor, version)
        view = load_view(connection, row.id, service.today(), service.configuration)
        stored = looks.look_rows(connection, row.id, "attrition")
    if as_json:
        documents = zip(view.look_documents(EXACT), stored, strict=True)
        print_json([{**each, "attrition": look.attrition} for each, look in documents])
    elif stored:
        headers, rows = view.look_table()
        print_table(headers, ([_styled(cell) for cell in row] for row in rows))
    else:
        say(f"{monitor} has no looks yet.")


def _styled(cell: str) -> Text:
    return Text(cell, _STYLES["danger"] if cell.startswith("signal ") else "")
