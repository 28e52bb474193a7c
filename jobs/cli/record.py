"""`surveil migrate` and `verify`: the store's format and its integrity."""

from contextlib import closing
from typing import Annotated

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from jobs.cli.output import exit_on_errors, print_json, print_table, progress_bar, say
from surveillance.errors import InputError


def migrate(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Bring the store to this release's format."""
    from jobs.service import open_store
    from surveillance.settings.configuration import load_configuration
    from surveillance.store import revisions

    with closing(open_store(load_configuration(config))) as store:
        before = revisions.migrate(store)
    if as_json:
        print_json({"from": before, "to": revisions.CURRENT})
    elif before == revisions.CURRENT:
        say(f"The store ({store.place}) already has the current format, {before}.")
    else:
        done = f"Migrated from format {before} to" if before else "Set up in"
        say(f"{done} format {revisions.CURRENT}: {store.place}")


def verify(
    monitor: Annotated[str | None, typer.Argument(help="By default all.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Recompute every statistic and decision from the frozen looks, and check the hash chain."""
    from jobs.service import open_service
    from jobs.verify import verify_series
    from surveillance.reporting.numbers import counted
    from surveillance.series.agreement import Mismatch
    from surveillance.store import monitors

    verified, mismatch = [], None
    with open_service(config) as service:
        with service.store.reading() as connection:
            if monitor:
                monitors.find_monitor(connection, monitor)
            rows = [row for row in monitors.monitor_rows(connection) if monitor in (None, row.name)]
        if not rows:
            raise InputError(f"the store ({service.store.place}) holds no monitor to verify")
        with (
            progress_bar("Verifying", len(rows)) as advance,
            service.context() as context,
        ):
            try:
                for row in rows:
                    verified.append(verify_series(context, row.id))
                    advance(1)
            except Mismatch as found:
                mismatch = str(found)
    if as_json:
        listed = [
            {"monitor": r.name, "version": r.version, "looks": r.looks_taken, "hash": r.chain_head}
            for r in verified
        ]
        print_json({"ok": not mismatch, "mismatch": mismatch, "verified": listed})
    elif not mismatch:
        print_table(
            ["Monitor", "Version>", "Looks>", "Head of the hash chain"],
            ([r.name, str(r.version), f"{r.looks_taken:,}", r.chain_head] for r in verified),
        )
        looks = counted(sum(row.looks_taken for row in verified), "look")
        say(f"\nVerified {looks}: every statistic, decision and hash agrees.")
    exit_on_errors([mismatch] if mismatch else [])
