"""Try the source, the store and the relay without recording or sending anything."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from jobs.scans.check import check_scan
from jobs.service import shared_database_warnings
from jobs.sites.preview import check_sites
from jobs.survey.preview import Preview, preview_looks, preview_store
from jobs.survey.source import survey_source
from jobs.survey.starts import start_warnings
from surveillance.alerts.relay import Relay
from surveillance.cases.records import Records
from surveillance.diagnostics.advice import advise, advise_monitor
from surveillance.errors import InputError, SurveilError
from surveillance.protocol.scan import SequentialScan
from surveillance.reporting.numbers import counted
from surveillance.reporting.repeats import listed
from surveillance.settings.configuration import Configuration
from surveillance.settings.study import Study
from surveillance.sources import open_source
from surveillance.sources.scans import ScanReader


@dataclass
class Findings:
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)
    survey: dict[str, Any] | None = None
    advice: dict[str, list[str]] = field(default_factory=dict)
    preview: Preview | None = None
    warnings: list[str] = field(default_factory=list)
    exit_status: int = 0


def check_configuration(configuration: Configuration, today: date) -> Findings:
    findings = Findings(warnings=shared_database_warnings(configuration))

    def note_advice(name: str, records: Records | None = None) -> None:
        monitor = configuration.monitors_by_name[name]
        if advice := advise_monitor(monitor, records):
            findings.advice[name] = advice

    # From the design alone first, in case the source does not answer.
    for monitor in configuration.monitor:
        note_advice(monitor.name)

    def source() -> str:
        if configuration.source.sites:
            return check_sites(findings.preview, configuration, today, findings.warnings)
        designs = {monitor.name: monitor.design for monitor in configuration.monitor}
        with closing(open_source(configuration.source)) as opened:
            findings.survey = survey_source(
                opened, designs, today, note_advice, configuration.monitors_by_name
            )
            loaded = opened.complete_through()
            findings.warnings += start_warnings(opened, configuration.monitor, today)
            if findings.preview:
                findings.warnings += preview_looks(findings.preview, configuration, opened, today)
        return f"read; complete through {loaded}" if loaded else "read"

    checks: dict[str, Callable[[], str]] = {
        "configuration": lambda: _monitors(configuration),
        "store": lambda: _store(configuration, today, findings),
        "source": source,
        **{
            f"scan {scan.name}": partial(_scan, scan, configuration, today, findings)
            for scan in configuration.scan
        },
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


def _monitors(configuration: Configuration) -> str:
    parts = [counted(len(configuration.monitor), "monitor")]
    for programme in configuration.programme:
        parts.append(f"{len(programme.monitors):,} are the programme {programme.name}")
        if pairs := [f"{outcome} in {subgroup}" for outcome, subgroup in programme.left_out]:
            parts[-1] += f", which has none for {listed(pairs)}, as nobody is in both"
    return "; ".join(parts + [counted(len(configuration.scan), "scan")] * bool(configuration.scan))


def _scan(
    scan: SequentialScan, configuration: Configuration, today: date, findings: Findings
) -> str:
    with closing(open_source(configuration.source)) as source:
        reader = ScanReader(source, configuration.source, configuration.folder)
        read, warnings = check_scan(scan, source, reader, today)
    findings.warnings += [f"{scan.name}: {text}" for text in warnings]
    return read


def _store(configuration: Configuration, today: date, findings: Findings) -> str:
    findings.preview = preview = preview_store(configuration, today)
    findings.warnings += [
        f"{reason} `surveil once` would refuse this file; the daemon's own takes effect on SIGHUP."
        for reason in preview.plan.blocked.values()
    ]
    if preview.plan.refused:
        raise InputError("\n".join(preview.plan.refused.values()))
    if preview.rows is None:
        return f"{preview.place} will be set up on first use"
    active = {row.name for row in preview.rows if not row.retired_at}
    leaving = sorted(active - configuration.series_by_name.keys())
    retiring = f"; this file would retire {listed(leaving, 20)}" if leaving else ""
    return f"{preview.place} holds {counted(len(active), 'monitor')}{retiring}"


def _email(configuration: Configuration) -> str:
    if not (email := configuration.email):
        return "not configured, so nobody will be told of a signal"
    with closing(Relay(email)) as relay:
        relay.connect()
    encryption = "unencrypted" if email.security == "none" else f"with {email.security.upper()}"
    login = " and accepts the login" if email.username else ""
    return f"{email.host}:{email.relay_port} answers {encryption}{login}"
