"""`surveil signal list|show|set|comment`."""

import re
from pathlib import Path
from typing import Annotated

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
from jobs.cli.scan import print_finding

app = typer.Typer(help="Review signals, and record what was decided.", no_args_is_help=True)


@app.command("list")
def list_signals(
    config: ConfigOption = DEFAULT_CONFIG,
    closed_too: Annotated[bool, typer.Option("--all", help="Closed signals too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open signals."""
    from jobs.service import open_service
    from surveillance.reporting.monitor.documents import signal_documents
    from surveillance.reporting.words import finding_state, signal_label
    from surveillance.store.findings import grouped
    from surveillance.store.signals import signal_rows

    with open_service(config) as service, service.store.reading() as connection:
        found = [one for one in grouped(signal_rows(connection)) if closed_too or one.open_signals]
    if as_json:
        print_json(
            [one for one in signal_documents(found) if closed_too or one["state"] != "closed"]
        )
    elif not found:
        say("There is no signal." if closed_too else "No signal is open.")
    else:
        print_table(
            ["ID>", "Monitor", "Crossed", "Data up to", "Crossings>", "State"],
            (
                [
                    ", ".join(str(signal.id) for signal in one.signals),
                    one.lead.monitor,
                    ", ".join(f"{signal_label(s)} at look {s.look}" for s in one.signals),
                    str(one.signals[0].end_date),
                    str(sum(signal.crossings for signal in one.signals)),
                    finding_state(one),
                ]
                for one in found
            ),
        )


@app.command()
def show(
    signal_id: SignalId, config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False
) -> None:
    """Show a signal with its bias checks and its trail."""
    _show(config, signal_id, as_json)


@app.command("set")
def set_state(
    signal_id: SignalId,
    state: Annotated[str, typer.Argument(help="under_review, confirmed, refuted or closed.")],
    why: WhyOption,
    by: ByOption = None,
    alone: Annotated[
        bool, typer.Option("--alone", help="Leave the monitor's other open signals as they are.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Move a signal on, with the others of its monitor, and record who, when and why."""
    from jobs.service import open_service
    from surveillance.store import findings, signals
    from surveillance.store.audit_log import AuditEntry

    actor, reason = who_and_why(by, why)
    wanted = re.sub(r"[ -]", "_", state.lower())
    with open_service(config) as service, service.store.writing() as connection:
        findings.move(
            connection, signal_id, wanted, AuditEntry(actor, reason, service.now()), alone
        )
        if (now := signals.find_signal(connection, signal_id).state) != wanted:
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
    """Add a remark to a signal's trail."""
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
    from surveillance.reporting import words
    from surveillance.reporting.masking import EXACT
    from surveillance.reporting.monitor.documents import signal_documents
    from surveillance.reporting.scan.view import ScanView
    from surveillance.reporting.scan.words import cluster_document
    from surveillance.reporting.views import load_view
    from surveillance.store import dossiers, findings, signals

    with open_service(config) as service, service.store.reading() as connection:
        finding = findings.finding_of(connection, signal_id)
        steps, trail = (
            signals.steps_of(connection, signal_id),
            findings.trail_of(connection, finding),
        )
        summaries = dossiers.summaries(connection, finding.lead.monitor_id)
        reviewed = dossiers.reviewed_summaries(connection, [one.id for one in finding.signals])
        lead = finding.lead
        view = load_view(connection, lead.monitor_id, service.today(), service.configuration)
    record = view if isinstance(view, ScanView) else None
    made = {one.look: one.verdicts for one in summaries if one.cluster == signals.cluster_of(lead)}
    after_review = reviewed[-1].verdicts if reviewed else None
    if as_json:
        [own] = (d for d in signal_documents([finding], {signal_id: steps}) if d["id"] == signal_id)
        own |= {"cluster": cluster_document(record.finding(lead), EXACT)} if record else {}
        print_json({**own, "dossier": made.get(own["look"]), "reviewed_dossier": after_review})
        return
    say(f"{finding.lead.monitor}: {words.finding_state(finding).lower()}", "bold")
    for signal in finding.signals:
        say(words.signal_sentence(signal))
    verdicts = made.get(finding.look)
    if record:
        print_finding(record, lead)
        say()
    say(verdicts["headline"] if verdicts else "Its bias checks are not made yet.")
    for check in verdicts["diagnostics"].values() if verdicts else ():
        say(f"  {words.CHECK_STATES[check['status']].label:14} {check['title']}")
    if after_review:
        say(f"After chart review: {after_review['headline']}")
    say()
    print_table(
        ["When (UTC)", "Who", "What", "Why"],
        ([f"{s.taken_at:%Y-%m-%d %H:%M}", s.actor, words.step_event(s), s.reason] for s in trail),
    )
