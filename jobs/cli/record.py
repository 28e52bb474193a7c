"""`surveil migrate` and `verify`: the store's format and its integrity."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from jobs.cli.output import exit_on_errors, print_json, print_table, progress_bar, say, warn
from surveillance.errors import InputError

if TYPE_CHECKING:
    from jobs.service import Service
    from surveillance.store.records import SeriesRecord


def migrate(
    config: ConfigOption = DEFAULT_CONFIG,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Copy the store into this empty database, and verify the copy.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Bring the store to this release's format, or move it to another database."""
    from jobs.moving import old_store_warnings
    from jobs.service import Service, open_store
    from surveillance.settings.configuration import load_configuration
    from surveillance.store import revisions

    configuration = load_configuration(config)
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, progress=progress_bar)
        if to is not None:
            return _move(service, to, as_json)
        for warning in old_store_warnings(service):
            warn(warning)
        before = revisions.migrate(store)
    if as_json:
        print_json({"from": before, "to": revisions.CURRENT})
    elif before == revisions.CURRENT:
        say(f"The store ({store.place}) already has the current format, {before}.")
    else:
        done = f"Migrated from format {before} to" if before else "Set up in"
        say(f"{done} format {revisions.CURRENT}: {store.place}")


def _move(service: "Service", to: str, as_json: bool) -> None:
    from jobs.moving import move_store
    from surveillance.reporting.numbers import counted
    from surveillance.settings.locations import database_url
    from surveillance.store.database import Store

    try:
        url = database_url(to, Path.cwd())
    except ValueError as problem:
        raise InputError(f"--to {problem}") from None
    with closing(Store(url, service.configuration.store.timeout_seconds)) as target:
        rows, verified = move_store(service, target)
    if as_json:
        places = {"from": service.store.place, "to": target.place}
        return print_json({"ok": True, **places, "rows": rows, "verified": _heads(verified)})
    looks = counted(sum(row.looks_taken for row in verified), "look")
    say(f"Copied {counted(sum(rows.values()), 'row')} to {target.place}, and verified {looks}.")
    say(
        "Now set url in [store], or SURVEIL_STORE_URL, to the new database. Keep the old store "
        f"({service.store.place}) only as a backup: running on both would send every alert twice."
    )


def _heads(verified: list["SeriesRecord"]) -> list[dict[str, object]]:
    return [
        {"monitor": r.name, "version": r.version, "looks": r.looks_taken, "hash": r.chain_head}
        for r in verified
    ]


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
        print_json({"ok": not mismatch, "mismatch": mismatch, "verified": _heads(verified)})
    elif not mismatch:
        print_table(
            ["Monitor", "Version>", "Looks>", "Head of the hash chain"],
            ([r.name, str(r.version), f"{r.looks_taken:,}", r.chain_head] for r in verified),
        )
        looks = counted(sum(row.looks_taken for row in verified), "look")
        say(f"\nVerified {looks}: every statistic, decision and hash agrees.")
    exit_on_errors([mismatch] if mismatch else [])
