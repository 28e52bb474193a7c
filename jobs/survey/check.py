"""Try the source, the store and the relay without recording or sending anything."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from sqlalchemy import Row

from jobs.service import open_store, refuse_too_many_looks
from jobs.survey.source import survey_source
from surveillance.alerts.relay import Relay
from surveillance.cases.records import Records
from surveillance.diagnostics.advice import advise
from surveillance.errors import StoreError, SurveilError
from surveillance.reporting.numbers import counted
from surveillance.settings.configuration import Configuration
from surveillance.settings.study import Study
from surveillance.sources import open_source
from surveillance.store import monitors, revisions
from surveillance.store.database import Store


@dataclass
class Findings:
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)
    survey: dict[str, Any] | None = None
    advice: dict[str, list[str]] = field(default_factory=dict)
    exit_status: int = 0


def check_configuration(configuration: Configuration, today: date) -> Findings:
    refuse_too_many_looks(configuration, today)
    findings = Findings()

    def note_advice(name: str, records: Records | None = None) -> None:
        monitor = configuration.monitors_by_name[name]
        if advice := advise(monitor.design, monitor.window, monitor.interval, records):
            findings.advice[name] = advice

    # From the design alone first, in case the source does not answer.
    for monitor in configuration.monitor:
        note_advice(monitor.name)

    def source() -> str:
        designs = {monitor.name: monitor.design for monitor in configuration.monitor}
        with closing(open_source(configuration.source)) as opened:
            findings.survey = survey_source(opened, designs, today, note_advice)
            loaded = opened.complete_through()
        return f"read; complete through {loaded}" if loaded else "read"

    checks: dict[str, Callable[[], str]] = {
        "configuration": lambda: counted(len(configuration.monitor), "monitor"),
        "source": source,
        "store": lambda: _store(configuration),
        "email": lambda: _email(configuration),
    }
    for name, check in checks.items():
        try:
            findings.parts[name] = {"ok": True, "detail": check()}
        except SurveilError as problem:
            findings.parts[name] = {"ok": False, "detail": str(problem)}
            findings.exit_status = max(findings.exit_status, problem.exit_status)
    return findings


def check_study(study: Study, today: date) -> Findings:
    findings = Findings(parts={"source": {"ok": True, "detail": "read"}})

    def note_advice(name: str, records: Records) -> None:
        if advice := advise(study.design, records=records):
            findings.advice[name] = advice

    with closing(open_source(study.source)) as source:
        findings.survey = survey_source(source, {"the study": study.design}, today, note_advice)
    return findings


def _store(configuration: Configuration) -> str:
    with closing(open_store(configuration)) as store:
        rows = _stored_monitors(store)
    monitors.refuse_conflicts(rows or [], configuration.monitor)
    if rows is None:
        return f"{store.place} will be set up on first use"
    active = {row.name for row in rows if not row.retired_at}
    leaving = sorted(active - configuration.monitors_by_name.keys())
    retiring = f"; this file would retire {', '.join(leaving)}" if leaving else ""
    return f"{store.place} holds {counted(len(active), 'monitor')}{retiring}"


def _stored_monitors(store: Store) -> list[Row[Any]] | None:
    """None for a store that is not set up, which stays that way."""
    if store.is_sqlite and not (file := Path(store.url.database or "")).exists():
        if not os.access(file.parent, os.W_OK):
            raise StoreError(f"the store's folder {file.parent} is missing or read-only")
        return None
    with store.reading() as connection:
        if (revision := revisions.stored_revision(connection)) is None:
            return None
        revisions.require_current(store, revision)
        return monitors.monitor_rows(connection)


def _email(configuration: Configuration) -> str:
    if not (email := configuration.email):
        return "not configured, so nobody will be told of a signal"
    with closing(Relay(email)) as relay:
        relay.connect()
    encryption = "unencrypted" if email.security == "none" else f"with {email.security.upper()}"
    login = " and accepts the login" if email.username else ""
    return f"{email.host}:{email.relay_port} answers {encryption}{login}"
