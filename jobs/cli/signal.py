"""`surveil signal list|show|set|comment`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import chart_review
from jobs.cli.options import (
    DEFAULT_CONFIG,
    ByOption,
    ConfigOption,
    JsonOption,
    SignalId,
    WhyOption,
    who_and_why,
)
from jobs.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from surveillance.reporting.finding.view import FindingView

app = typer.Typer(help="Review signals, and record what was decided.", no_args_is_help=True)


@app.command("list")
def list_signals(
    config: ConfigOption = DEFAULT_CONFIG,
    closed_too: Annotated[bool, typer.Option("--all", help="Closed signals too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open findings, most urgent first. The JSON has their signals."""
    from jobs.service import open_service
    from surveillance.reporting.absolute_risk import LABEL
    from surveillance.reporting.finding.view import all_findings
    from surveillance.reporting.monitor.documents import signal_documents

    with open_service(config) as service, service.store.reading() as connection:
        views = all_findings(connection, service.configuration.unmasked(), closed_too)
    if as_json:
        documents = signal_documents([view.finding for view in views])
        print_json([one for one in documents if closed_too or one["state"] != "closed"])
    elif not views:
        say("There is no signal." if closed_too else "No signal is open.")
    else:
        print_table(
            ["ID>", "Finding", "State", "Among", "RI (95%)", LABEL, "Cases>", "Signals"],
            (
                [
                    *(str(view.id), view.title, view.badge.label, view.lead.among),
                    *(figure.value for figure in view.figures()),
                    ", ".join(str(signal.id) for signal in view.finding.signals),
                ]
                for view in views
            ),
        )


@app.command()
def show(
    signal_id: SignalId, config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False
) -> None:
    """Show a signal's finding, with its bias checks and its audit log."""
    _show(config, signal_id, as_json)


@app.command("set")
def set_state(
    signal_id: SignalId,
    state: Annotated[str, typer.Argument(help="under_review, confirmed, refuted or closed.")],
    why: WhyOption,
    by: ByOption = None,
    alone: Annotated[
        bool, typer.Option("--alone", help="Leave the finding's other signals as they are.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Change the state of a signal and its finding, and record who, when and why."""
    from jobs.service import open_service
    from surveillance.store import findings, signals
    from surveillance.store.audit_log import AuditEntry

    actor, reason = who_and_why(by, why)
    wanted = re.sub(r"[ -]", "_", state.lower())
    with open_service(config) as service, service.store.writing() as connection:
        findings.move(
            connection, signal_id, wanted, AuditEntry(actor, reason, service.now()), alone
        )
        now, finding = (
            signals.find_signal(connection, signal_id).state,
            findings.finding_of(connection, signal_id),
        )
        if wanted not in (now, finding.state):
            warn(f"signal {signal_id} has been through that state with another, and stays {now}")
    _show(config, signal_id, as_json)


@app.command()
def comment(
    signal_id: SignalId,
    why: WhyOption,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Add a remark to a signal's audit log."""
    from jobs.service import open_service
    from surveillance.store import findings
    from surveillance.store.audit_log import AuditEntry

    actor, reason = who_and_why(by, why)
    with open_service(config) as service, service.store.writing() as connection:
        findings.note(connection, signal_id, "comment", AuditEntry(actor, reason, service.now()))
    _show(config, signal_id, as_json)


app.command()(chart_review.cases)
app.command()(chart_review.dossier)


def _show(config: Path, signal_id: int, as_json: bool) -> None:
    from jobs.service import open_service
    from surveillance.reporting.finding.view import load_finding
    from surveillance.store import signals

    with open_service(config) as service, service.store.reading() as connection:
        view = load_finding(connection, service.configuration.unmasked(), signal_id)
        steps = signals.steps_of(connection, signal_id)
    if as_json:
        print_json(view.signal_document(signal_id, steps))
    else:
        _print(view)


def _print(view: "FindingView") -> None:
    from surveillance.reporting import words

    say(f"Finding {view.id}, {view.title}: {view.badge.label.lower()}", "bold")
    say(view.lead.question)
    for label, text in [*((one.label, one) for one in view.figures()), *view.lead.details()]:
        say(f"{label}: {text}")
    if view.beside:
        say()
        rows = ([one.label, one.estimate, one.risk] for one in view.beside)
        print_table(["Among", "RI (95%)", "Extra per 100,000 doses"], rows)
    say("\n" + "\n".join(view.crossed()) + "\n")
    if dossier := view.dossier:
        say(f"On the data to look {dossier.look}: {dossier.verdicts['headline']}")
        for check in dossier.verdicts["diagnostics"].values():
            say(f"  {words.CHECK_STATES[check['status']].label:14} {check['title']}")
    else:
        say(words.sentence(view.checks.label))
    if view.reviewed:
        say(f"After chart review: {view.reviewed[-1].verdicts['headline']} {view.since_review()}")
    if monitor := view.lead.follow_up():
        say("\nA monitor to follow it up on later doses", "bold")
        say(monitor)
    say()
    print_table(
        ["When (UTC)", "Who", "What", "Why"],
        (
            [
                f"{step.taken_at:%Y-%m-%d %H:%M}",
                view.actor(step),
                words.step_event(step),
                step.reason,
            ]
            for step in view.brief_audit_log
        ),
    )
