"""The real pass, on a scratch copy of the store, for `once --dry-run` and `check`.

It tells which looks would be frozen and what is wrong with their data, but no result: a protocol
must not be tuned to one.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection

from jobs.looks import remarks, take_due_looks
from jobs.service import Service
from surveillance.errors import StoreError, safe_message
from surveillance.reporting.numbers import counted
from surveillance.store import looks, monitors, registration, revisions
from surveillance.store.audit_log import AuditEntry
from surveillance.store.copying import copy_for_next_looks
from surveillance.store.database import Store
from surveillance.store.records import SeriesRecord
from surveillance.store.registration import RegistrationPlan, plan_for


@dataclass
class DryRun:
    service: Service  # on the copy
    rows: list[SeriesRecord] | None  # as they were; None for a store that is not set up
    plan: RegistrationPlan
    looks: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: dict[str, Exception] = field(default_factory=dict)

    def take_looks(self) -> None:
        service = self.service
        before = {row.id: row.looks_taken for row in self.rows or ()}
        self.warnings = remarks(service)
        result = take_due_looks(service)
        self.failures = result.failures
        for _, row in service.in_force(service.configuration.series):
            with service.store.reading() as connection:
                new = looks.look_rows(connection, row.id, first=before.get(row.id, 0) + 1)
            told, waiting = result.warnings.get(row.name, []), result.waiting.get(row.name)
            if new or waiting:
                start, end = (new[0].start_date, new[-1].end_date) if new else (None, None)
                due = {"frozen": len(new), "start": start, "end": end, "waiting": waiting}
                self.looks.append({"monitor": row.name, **due})
            told += (one["text"] for look in new for one in look.data_warnings())
            self.warnings += [f"{row.name}: {text}" for text in dict.fromkeys(told)]

    @property
    def errors(self) -> list[str]:
        return [f"{name}: {safe_message(problem)}" for name, problem in self.failures.items()]

    @property
    def exit_status(self) -> int:
        return max((getattr(one, "exit_status", 1) for one in self.failures.values()), default=0)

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
                frozen = counted(due["frozen"], "look")
                yield f"{name} would have {frozen} frozen, from {due['start']} to {due['end']}"
            if due["waiting"]:
                yield f"{name} would wait: {due['waiting']}"


@contextmanager
def dry_run(service: Service) -> Iterator[DryRun]:
    """Copy what the next looks need, and register the configuration in the copy."""
    configuration, today = service.configuration, service.today()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Store(URL.create("sqlite", database=f"{folder}/copy.sqlite"))) as copy,
    ):
        revisions.prepare(copy)
        with _if_set_up(service.store) as original, copy.writing() as connection:
            rows = monitors.monitor_rows(original) if original else None
            if original:
                plan = service.plan(original)
                copy_for_next_looks(original, connection, today)
            else:
                plan = plan_for([], configuration.series, today, {})
            entry = AuditEntry("surveil", "A dry run.", service.now())
            configured = configuration.series_by_name
            registration.carry_out(connection, plan, rows or [], configured, entry, today)
        yield DryRun(replace(service, store=copy, refused=dict(plan.refused)), rows, plan)


@contextmanager
def _if_set_up(store: Store) -> Iterator[Connection | None]:
    """Yield a connection to the store, or None if it is not set up. Nothing is created."""
    if store.is_sqlite and not (file := Path(store.url.database or "")).exists():
        if not os.access(file.parent, os.W_OK):
            raise StoreError(f"the store's folder {file.parent} is missing or read-only")
        yield None
        return
    with store.reading() as connection:
        if revision := revisions.stored_revision(connection):
            revisions.require_current(store, revision)
        yield connection if revision else None
