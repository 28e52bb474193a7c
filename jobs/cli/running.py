"""`surveil run`, `once` and `recheck`."""

import sys
from contextlib import closing
from dataclasses import replace
from datetime import date
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, MonitorsArgument
from jobs.cli.output import exit_on_errors, print_json, print_table, progress_bar, say, warn
from jobs.cli.quick_start import loading
from surveillance.errors import InputError

if TYPE_CHECKING:
    from jobs.service import Service


class LogFormat(StrEnum):
    json = "json"
    text = "text"


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    log_format: Annotated[
        LogFormat | None, typer.Option(help="By default text on a terminal, else JSON lines.")
    ] = None,
) -> None:
    """Run the daemon: looks, alert delivery, the dashboard and metrics."""
    from jobs.daemon import Daemon
    from jobs.logs import log_to_stderr

    log_to_stderr(as_json=log_format == "json" if log_format else not sys.stderr.isatty())
    Daemon(config).run()


def once(
    config: ConfigOption = DEFAULT_CONFIG,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Let this past day stand for today.")
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="List what would change and be frozen. Record nothing."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Take every due look, deliver alerts, and exit."""
    with loading():
        from jobs.cli.status import current_statuses, print_statuses, status_documents
        from jobs.moving import old_store_warnings
        from jobs.once import run_once
        from jobs.service import Service, open_store, utc_now
        from surveillance.reporting.numbers import counted
        from surveillance.reporting.repeats import condensed
        from surveillance.settings.configuration import load_configuration

    day = _past_day(as_of, utc_now().date()) if as_of is not None else None
    configuration = load_configuration(config)
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=day, progress=progress_bar)
        for warning in old_store_warnings(service):
            warn(warning)
        if dry_run:
            return _dry_run(service, as_json)
        result = run_once(service, config.resolve())
        statuses = current_statuses(service)
    for warning in condensed(result.warnings, configuration.programme):
        warn(warning)
    if as_json:
        totals = {"looks": result.looks, "alerts_sent": result.alerts_sent, "errors": result.errors}
        print_json({**totals, "monitors": status_documents(statuses)})
    else:
        print_statuses(statuses, with_warnings=False, service=service)
        mail = f"sent {counted(result.alerts_sent, 'alert')}"
        mail = mail if configuration.email else "no [email] is configured"
        say(f"\nTook {counted(result.looks, 'look')}; {mail}.")
    exit_on_errors(
        condensed(result.errors, configuration.programme), 2 if result.only_bad_input else 1
    )


def _dry_run(service: "Service", as_json: bool) -> None:
    from jobs.cli.getting_started import print_preview
    from jobs.dry_run import dry_run
    from surveillance.reporting.repeats import condensed

    programmes = service.configuration.programme
    with dry_run(service) as run:
        run.take_looks()
    for warning in condensed(run.warnings, programmes):
        warn(warning)
    refused = [*run.plan.refused.values(), *run.plan.blocked.values()]
    if as_json:
        print_json({**run.document(), "errors": run.errors + refused})
    else:
        print_preview(run, programmes)
        say("Nothing was recorded or sent.")
    exit_on_errors(condensed(run.errors + refused, programmes), 2 if refused else run.exit_status)


def _past_day(written: str, today: date) -> date:
    try:
        day = date.fromisoformat(written)
    except ValueError:
        raise InputError(f"--as-of {written!r} is not a date; write it like 2024-01-31") from None
    if day > today:
        raise InputError(
            f"--as-of {day} is in the future (today is {today} in UTC), and would freeze looks "
            "before their data exist"
        )
    return day


def recheck(
    monitors: MonitorsArgument = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Recompute past intervals from today's source, and store the result beside them."""
    from jobs.delivery import deliver
    from jobs.recheck import recheck_series
    from jobs.service import open_service
    from surveillance.reporting.words import difference_sentences

    with open_service(config) as service:
        configuration = service.configuration
        with service.store.reading() as connection:
            plan = service.plan(connection)
        service.refuse_if_nothing_runs(plan)
        service.refused.update(plan.refused)
        names = {configuration.find_series(name).name for name in monitors or ()}
        shown = replace(service, progress=progress_bar)
        rechecks = recheck_series(shown, names or configuration.series_by_name)
        errors = [f"monitor {one.series.name!r}: {one.error}" for one in rechecks if one.error]
        errors += [why for name, why in plan.refused.items() if name in names or not names]
        if any(one.differences for one in rechecks):
            errors += deliver(service, last_chance=True).errors
    done = sorted((one for one in rechecks if not one.error), key=lambda one: one.series.name)
    if configuration.source.sites:
        _print_audit([one.series.name for one in done], as_json)
    elif as_json:
        print_json([one.summary() for one in done])
    else:
        print_table(
            ["Monitor", "Looks>", "Events late>", "Events vanished>", "Decisions"],
            (
                [
                    one.series.name,
                    *(f"{one.summary()[key]:,}" for key in ("looks", "late", "vanished")),
                    "\n".join(difference_sentences(one.differences)) or "the same",
                ]
                for one in done
            ),
        )
    exit_on_errors(errors)


def _print_audit(unchanged: list[str], as_json: bool) -> None:
    from surveillance.reporting.numbers import counted

    if as_json:
        return print_json([{"monitor": name, "changed_files": 0} for name in unchanged])
    say(
        f"For {counted(len(unchanged), 'monitor')}, every counted file that is still in a site's "
        "folder is unchanged. For late records, run `surveil recheck` at each site."
    )
