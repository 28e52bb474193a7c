"""Try the source, the store and the relay without recording or sending anything."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from jobs.dry_run import DryRun, dry_run
from jobs.looks import kinds_in
from jobs.moving import old_store_warnings
from jobs.service import Service, shared_database_warnings
from jobs.survey.source import survey_source
from jobs.survey.starts import start_warnings
from surveillance.alerts.relay import Relay
from surveillance.cases.records import Records
from surveillance.diagnostics.advice import advise, advise_monitor
from surveillance.errors import InputError, SurveilError
from surveillance.reporting.numbers import counted
from surveillance.reporting.plan.preset import choices
from surveillance.reporting.repeats import listed
from surveillance.series.kind import Context
from surveillance.settings.configuration import Configuration
from surveillance.settings.study import Study
from surveillance.sources import open_source
from surveillance.store.monitors import boundaries_of


@dataclass
class Findings:
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)
    survey: dict[str, Any] | None = None
    advice: dict[str, list[str]] = field(default_factory=dict)
    presets: dict[str, dict[str, Any]] = field(default_factory=dict)  # by monitor
    preview: DryRun | None = None
    warnings: list[str] = field(default_factory=list)
    exit_status: int = 0


def check_configuration(service: Service) -> Findings:
    configuration = service.configuration
    findings = Findings(warnings=shared_database_warnings(configuration))
    findings.warnings += configuration.web.warnings
    # From the design alone first, in case the source does not answer.
    for monitor in configuration.monitor:
        _note_advice(findings, configuration, monitor.name)
    with ExitStack() as stack:
        context = stack.enter_context(service.context())
        checks: dict[str, Callable[[], str]] = {
            "configuration": partial(_monitors, configuration),
            "store": lambda: _store(service, stack.enter_context(dry_run(service)), findings),
            "source": partial(_source, context, findings),
            **{
                name: partial(check, findings.warnings)
                for kind in kinds_in(context)
                for name, check in kind.check()
            },
            "dry run": partial(_looks, findings),
            "email": partial(_email, configuration),
            "dashboard": lambda: f"{configuration.web.readers} can read it",
        }
        for name, check in checks.items():
            try:
                findings.parts[name] = {"ok": True, "detail": check()}
            except SurveilError as problem:
                findings.parts[name] = {"ok": False, "detail": str(problem)}
                findings.exit_status = max(findings.exit_status, problem.exit_status)
        findings.presets = _presets(configuration, findings.preview)
    return findings


def _presets(configuration: Configuration, preview: DryRun | None) -> dict[str, dict[str, Any]]:
    wanted = [monitor for monitor in configuration.monitor if monitor.preset]
    chosen = {monitor.name: choices(monitor, {}) for monitor in wanted}
    for monitor, row in preview.service.in_force(wanted) if preview and wanted else ():
        assert preview
        with preview.service.store.reading() as connection:
            chosen[monitor.name] = choices(monitor, boundaries_of(connection, row.id))
    return chosen


def _note_advice(
    findings: Findings, configuration: Configuration, name: str, records: Records | None = None
) -> None:
    if advice := advise_monitor(configuration.monitors_by_name[name], records):
        findings.advice[name] = advice


def _source(context: Context, findings: Findings) -> str:
    configuration, source, today = context.configuration, context.source, context.today
    designs = {monitor.name: monitor.design for monitor in configuration.monitor}
    note_advice = partial(_note_advice, findings, configuration)
    survey = survey_source(source, designs, today, note_advice, configuration.monitors_by_name)
    findings.survey, loaded = survey, source.complete_through()
    findings.warnings += start_warnings(source, configuration.monitor, today)
    return f"read; complete through {loaded}" if loaded else "read"


def _looks(findings: Findings) -> str:
    if not ((run := findings.preview) and findings.parts["source"]["ok"]):
        return "not tried"
    run.take_looks()
    said = findings.survey["warnings"] if findings.survey else []
    findings.warnings += [text for text in run.warnings if text not in said]
    if run.failures:
        raise (InputError if run.exit_status == 2 else SurveilError)("\n".join(run.errors))
    return f"{counted(sum(one['frozen'] for one in run.looks), 'look')} tried, and none recorded"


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
    return "; ".join(
        parts + ([counted(len(configuration.scan), "scan")] if configuration.scan else [])
    )


def _store(service: Service, preview: DryRun, findings: Findings) -> str:
    findings.preview, place = preview, service.store.place
    findings.warnings += old_store_warnings(service)
    findings.warnings += [
        f"{reason} `surveil once` would refuse this file; the daemon's own takes effect on SIGHUP."
        for reason in preview.plan.blocked.values()
    ]
    if preview.plan.refused:
        raise InputError("\n".join(preview.plan.refused.values()))
    if preview.rows is None:
        return f"{place} will be set up on first use"
    active = {row.name for row in preview.rows if not row.retired_at}
    leaving = sorted(active - service.configuration.series_by_name.keys())
    retiring = f"; this file would retire {listed(leaving, 20)}" if leaving else ""
    return f"{place} holds {counted(len(active), 'monitor')}{retiring}"


def _email(configuration: Configuration) -> str:
    if not (email := configuration.email):
        return "not configured, so nobody will be told of a signal"
    with closing(Relay(email)) as relay:
        relay.connect()
    encryption = "unencrypted" if email.security == "none" else f"with {email.security.upper()}"
    login = " and accepts the login" if email.username else ""
    return f"{email.host}:{email.relay_port} answers {encryption}{login}"
