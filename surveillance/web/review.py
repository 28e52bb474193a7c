"""A finding's page, and the form on which reviewers take it, comment and decide."""

from typing import Any

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import Connection

from surveillance.errors import InputError, StoreError
from surveillance.reporting.monitor.protocol_words import population, question
from surveillance.reporting.scan.view import ScanView
from surveillance.reporting.words import sentence
from surveillance.store import dossiers, findings, signals
from surveillance.store.audit_log import AuditEntry, is_text
from surveillance.store.findings import Finding
from surveillance.store.status import PROBLEMS
from surveillance.web.access import offers, refuse_foreign_form
from surveillance.web.context import current
from surveillance.web.cookie import has_form_token
from surveillance.web.pages import dossier_page
from surveillance.web.reviewers import signed_in
from surveillance.web.scan_pages import signal_page

review = Blueprint("review", __name__)

MOST_CHARACTERS = 4000
_TAKEN = "Taken under review."


def _finding(connection: Connection, signal_id: int) -> Finding:
    try:
        return findings.finding_of(connection, signal_id)
    except InputError:
        abort(404, f"There is no signal {signal_id}.")


def _movers(finding: Finding) -> dict[str, int]:
    """For each state that the finding can take, a signal that can make the move."""
    movers = {
        state: signal.id
        for signal in reversed(finding.open_signals)
        for state in signals.NEXT_STATES[signal.state]
    }
    offered = signals.NEXT_STATES[finding.state]
    return {state: movers[state] for state in offered if state != finding.state}


def _progress(trail: list[Any]) -> int:
    """Comments do not outdate a form; a move or a new crossing does."""
    return sum(step.kind is None for step in trail)


@review.get("/signals/<int:signal_id>")
def page(signal_id: int, problem: str = "") -> str:
    context = current()
    with context.store.reading() as connection:
        finding = _finding(connection, signal_id)
        trail = findings.trail_of(connection, finding)
        report = context.view(connection, finding.lead.monitor_id)
        reviewed = dossiers.reviewed_summaries(connection, [one.id for one in finding.signals])
    subjects = {(signal.look, signals.cluster_of(signal)) for signal in finding.signals}
    form = {
        "dossiers": [one for one in report.dossiers if (one.look, one.cluster) in subjects][::-1],
        "reviewed": reviewed[::-1],
        "trail": trail,
        "progress": _progress(trail),
        "moves": list(_movers(finding)),
        "problems": PROBLEMS,
        "problem": problem,
        "typed": request.form.get("why", ""),
        "most_characters": MOST_CHARACTERS,
    }
    if isinstance(report, ScanView):
        return signal_page(report, finding, **form)
    with context.store.reading() as connection:
        beside = {one.name: one for one in context.configuration.subgroups_beside(report.monitor)}
        related = (
            [s for s in context.statuses(connection) if s.row.name in beside] if beside else []
        )
    return render_template(
        "finding.html",
        finding=finding,
        report=report,
        row=report.status.row,
        question=question(report.monitor),
        related=[(population(beside[s.row.name].design) or "everyone", s) for s in related],
        **form,
    )


@review.post("/signals/<int:signal_id>")
def act(signal_id: int) -> ResponseReturnValue:
    context, settings = current(), current().configuration.web
    if not settings.reviewer:
        abort(405, "No reviewer is configured, so the dashboard is read-only.")
    refuse_foreign_form(settings)
    visitor = signed_in()
    if not visitor or offers(settings.token):
        return _unsaved("You are not signed in as a reviewer.", signal_id), 403
    if not has_form_token():
        return page(signal_id, "This form had expired, and nothing was saved. Send it again."), 400
    action = request.form.get("action", "")
    why = request.form.get("why", "").replace("\r\n", "\n").strip()
    why = why or _TAKEN * (action == "take")
    if not is_text(why) or len(why) > MOST_CHARACTERS:
        need = (
            f"Write the reason or comment, as plain text of up to {MOST_CHARACTERS:,} characters."
        )
        return page(signal_id, need), 400
    try:
        with context.store.writing() as connection:
            audit = AuditEntry(visitor.reviewer.signature, why, context.now)
            _record(connection, _finding(connection, signal_id).id, action, audit)
    except InputError as problem:
        return page(signal_id, sentence(str(problem))), 409
    except StoreError as problem:
        return _unsaved(sentence(str(problem)), signal_id), 503
    return redirect(url_for(".page", signal_id=signal_id, _anchor="review"), 303)


def _record(connection: Connection, signal_id: int, action: str, audit: AuditEntry) -> None:
    finding = findings.locked(connection, signal_id)
    if action == "comment":
        findings.note(connection, finding.lead.id, "comment", audit)
        return
    state, movers = "under_review" if action == "take" else action, _movers(finding)
    seen = request.form.get("progress", type=int)
    if state not in movers or seen != _progress(findings.trail_of(connection, finding)):
        raise InputError(
            "this signal has changed since you opened the page, so nothing was saved. Read what "
            "is new in its trail, and send the form again"
        )
    findings.move(connection, movers[state], state, audit)


def _unsaved(cause: str, signal_id: int) -> str:
    """Reads nothing from the store, as the visitor may have no right to see it."""
    back = url_for(".page", signal_id=signal_id)
    return render_template("unsaved.html", cause=cause, back=back, typed=request.form.get("why"))


@review.get("/signals/<int(max=2000000000):signal_id>/dossiers/<int(max=1000000):step>")
def reviewed_dossier(signal_id: int, step: int) -> str:
    with current().store.reading() as connection:
        content = dossiers.reviewed_content(connection, signal_id, step)
    if content is None:
        abort(404, "No dossier was made at that step of the signal's trail.")
    return dossier_page(content, url_for(".page", signal_id=signal_id))
