"""`surveil accept` and `withdraw`: an operator's decisions, with reasons for the audit log."""

from typing import Annotated

import typer

from jobs.cli.options import (
    DEFAULT_CONFIG,
    ByOption,
    ConfigOption,
    JsonOption,
    MonitorArgument,
    MonitorsArgument,
    WhyOption,
    who_and_why,
)
from jobs.cli.output import print_json, say
from surveillance.errors import InputError


def accept(
    why: WhyOption,
    names: MonitorsArgument = None,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Accept a drop or other change in the feeds as real, so that held looks are taken."""
    from jobs.service import open_service
    from surveillance.store import feeds, monitors
    from surveillance.store.audit_log import AuditEntry
    from surveillance.store.status import statuses

    actor, reason = who_and_why(by, why)
    with open_service(config) as service, service.store.writing("monitors") as connection:
        for name in names or ():
            monitors.find_monitor(connection, name)
        accepted = {
            status.row.name: sentences
            for status in statuses(connection, service.today(), overdue_days=1)
            if not status.row.retired_at and (not names or status.row.name in names)
            if (
                sentences := feeds.accept(
                    connection, status, AuditEntry(actor, reason, service.now())
                )
            )
        }
    if not accepted:
        raise InputError(
            "no look is held for a drop, and no data warning can be accepted; see `surveil status`"
        )
    if as_json:
        print_json([{"monitor": name, "accepted": texts} for name, texts in accepted.items()])
        return
    for name, sentences in accepted.items():
        say(f"{name}: accepted. {' '.join(sentences)}")
    say("Held looks are taken at the daemon's next poll, or by the next `surveil once`.")


def withdraw(
    monitor: MonitorArgument,
    why: WhyOption,
    version: Annotated[int | None, typer.Option(help="By default the one in force.")] = None,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Withdraw a version made in error, for good. Its family gets back the alpha not spent."""
    from jobs.service import open_service
    from surveillance.store import daemons, monitors, withdrawal
    from surveillance.store.audit_log import AuditEntry

    actor, reason = who_and_why(by, why)
    with open_service(config) as service, service.store.writing("monitors") as connection:
        row = monitors.find_monitor(connection, monitor, version)
        configured = service.configuration.series_by_name.get(monitor)
        in_file = bool(configured and configured.version == row.version)
        daemon = daemons.running(connection).get((row.name, row.version))
        if daemon and not (row.retired_at or in_file or daemon.file == str(config.resolve())):
            raise InputError(
                f"{daemons.described(daemon)} is running version {row.version} of {monitor!r}; "
                "to withdraw it, give that file with -c"
            )
        returned = withdrawal.withdraw(connection, row.id, AuditEntry(actor, reason, service.now()))
    share = returned if "family" in row.protocol else None
    if as_json:
        print_json({"monitor": monitor, "version": row.version, "share_given_back": share})
        return
    say(f"Withdrew version {row.version} of {monitor}. Its looks and signals are kept.")
    if share is not None:
        say(f"Its family gets back {share:.0%} of one member's alpha.")
    if in_file:
        say(f"Now correct the monitor in {config} and give it a new version, or take it out.")
