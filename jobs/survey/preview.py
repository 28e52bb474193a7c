"""What a run would register, replace, retire and freeze. Nothing is written."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from sqlalchemy import Row

from jobs.readiness import Readiness
from jobs.service import open_store
from surveillance.errors import StoreError
from surveillance.protocol.limits import MAX_LOOKS
from surveillance.reporting.numbers import counted
from surveillance.settings.configuration import Configuration
from surveillance.sources.interface import Source
from surveillance.store import daemons, monitors, revisions
from surveillance.store.registration import Plan, plan_for


@dataclass
class Preview:
    place: str
    rows: list[Row[Any]] | None  # None for a store that is not set up
    plan: Plan
    looks: list[dict[str, Any]] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        changes = [
            {"action": one.action, "monitor": one.name, "version": one.version}
            for one in self.plan.changes
        ]
        return {"changes": changes, "looks": self.looks}

    def sentences(self) -> Iterator[str]:
        yield from (change.sentence("would be") for change in self.plan.changes)
        for due in self.looks:
            name = f"monitor {due['monitor']!r}"
            if due["frozen"]:
                looks = counted(due["frozen"], "look")
                yield f"{name} would have {looks} frozen, from {due['start']} to {due['end']}"
            if due["waiting"]:
                yield f"{name} would wait: {due['waiting']}"


def preview_store(configuration: Configuration, today: date) -> Preview:
    """A store that is not set up stays that way."""
    rows, running = None, {}
    with closing(open_store(configuration)) as store:
        if store.is_sqlite and not (file := Path(store.url.database or "")).exists():
            if not os.access(file.parent, os.W_OK):
                raise StoreError(f"the store's folder {file.parent} is missing or read-only")
        else:
            with store.reading() as connection:
                if (revision := revisions.stored_revision(connection)) is not None:
                    revisions.require_current(store, revision)
                    rows, running = monitors.monitor_rows(connection), daemons.running(connection)
    return Preview(store.place, rows, plan_for(rows or [], configuration.series, today, running))


def preview_looks(
    preview: Preview, configuration: Configuration, source: Source, today: date
) -> list[str]:
    """Fill in the looks. Returns the data warnings that the last of them would carry."""
    stored = {(row.name, row.version): row for row in preview.rows or ()}
    due = []
    planned = {scan.name: scan.max_looks for scan in configuration.scan}
    for monitor in (*configuration.monitor, *(scan.as_monitor for scan in configuration.scan)):
        row = stored.get((monitor.name, monitor.version))
        taken = row.looks_taken if row else 0
        last = min(monitor.calendar.looks_due(today), planned.get(monitor.name, MAX_LOOKS))
        if monitor.name not in preview.plan.refused and last > taken:
            due.append((monitor, taken, row.accepted if row else None))
    if not due:
        return []
    readiness, warnings = Readiness(source, today, [one[:2] for one in due]), []
    for monitor, taken, accepted in due:
        verdict, reason = readiness.of(
            monitor, taken, planned.get(monitor.name, MAX_LOOKS) - taken, accepted
        )
        ready = verdict.ready
        preview.looks.append(
            {
                "monitor": monitor.name,
                "frozen": len(ready),
                "start": ready[0].start if ready else None,
                "end": ready[-1].end if ready else None,
                "waiting": f"{reason}. {verdict.hold.text}" if verdict.hold else reason,
            }
        )
        noted = verdict.concerns.get(ready[-1].number, []) if ready else []
        warnings += [f"{monitor.name}: {concern.text}" for concern in noted]
    return warnings
