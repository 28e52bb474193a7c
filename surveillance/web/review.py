"""A finding's page, and the form on which reviewers take it, comment and decide."""

import math
from typing import Any

from flask import Blueprint, Response, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import Connection

from surveillance.errors import InputError, StoreError
from surveillance.reporting.dossier.charts import RatioAxis
from surveillance.reporting.finding.view import FindingView, load_findings
from surveillance.reporting.problems import problems_of, said_once
from surveillance.reporting.words import sentence
from surveillance.store import dossiers, findings, signals
from surveillance.store.audit_log import AuditEntry, is_text
from surveillance.store.findings import Finding
from surveillance.web.access import offers, refuse_foreign_form
from surveillance.web.context import current
from surveillance.web.cookie import has_form_token
from surveillance.web.pages import dossier_page, monitor_url
from surveillance.web.reviewers import signed_in

review = Blueprint("review", __name__)

MOST_CHARACTERS = 4000
_NOTES: dict[str, signals.Kind] = {"comment": "comment", "known": "known", "not_known": "not_known"}
_TAKEN = "Taken under review."


def _finding(connection: Connection, signal_id: int) -> Finding:
    try:
        return findings.finding_of(connection, signal_id)
    except InputError:
        abort(404, f"There is no signal {signal_id}.")


def _view(connection: Connection, signal_id: int) -> FindingView:
    return load_findings(connection, current().configuration, [_finding(connection, signal_id)])[0]


def _movers(finding: Finding) -> dict[str, int]:
    """Map each state that the finding can take to a signal that can make that move."""
    movers = {
        state: signal.id
        for signal in reversed(finding.open_signals)
        for state in signals.NEXT_STATES[signal.state]
    }
    offered = signals.NEXT_STATES[finding.state]
    return {state: movers[state] for state in offered if state != finding.state}


def _progress(audit_log: list[Any]) -> int:
    """Count the entries that outdate an open form: moves and crossings, but not comments."""
    return sum(step.kind in (None, "reopened") for step in audit_log)


@review.get("/signals/<int:signal_id>")
def page(signal_id: int, problem: str = "") -> str:
    context = current()
    with context.store.reading() as connection:
        view = _view(connection, signal_id)
        content = view.content(connection) or {}
        problems = [
            (status.row.name, text)
            for part in view.parts
            for status in context.statuses(connection, part.row.id)
            for text in problems_of(status, also=("waiting",))
        ]
    chart = None
    if view.dossier and "comparison" in content:
        chart = monitor_url("sites.forest", view.lead.row, look=view.dossier.look)
    elif "events" in content.get("histogram", ()):
        chart = url_for(".days", signal_id=view.id)
    estimates = [row.part.now for row in view.beside if row.part.now.ri < math.inf]
    return render_template(
        "finding.html",
        view=view,
        chart=chart,
        comparison=content.get("comparison"),
        axis=RatioAxis.around([{"ri": one.ri, "ci": (one.low, one.high)} for one in estimates]),
        problems=said_once(problems, context.configuration.programme),
        progress=_progress(view.audit_log),
        moves=list(_movers(view.finding)),
        problem=problem,
        typed=request.form.get("why", ""),
        most_characters=MOST_CHARACTERS,
    )


@review.get("/signals/<int:signal_id>/days.svg")
def days(signal_id: int) -> Response:
    from surveillance.reporting.finding.days_chart import days_chart

    with current().store.reading() as connection:
        content = _view(connection, signal_id).content(connection)
    if not (image := days_chart(content, current().masking, "svg")):
        abort(404)
    return Response(image, mimetype="image/svg+xml")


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
    why = why or (_TAKEN if action == "take" else "")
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
    if kind := _NOTES.get(action):
        findings.note(connection, finding.lead.id, kind, audit)
        return
    state, movers = "under_review" if action == "take" else action, _movers(finding)
    seen = request.form.get("progress", type=int)
    if state not in movers or seen != _progress(findings.audit_log_of(connection, finding)):
        raise InputError(
            "this signal has changed since you opened the page, so nothing was saved. Read what "
            "is new in its audit log, and send the form again"
        )
    findings.move(connection, movers[state], state, audit)


def _unsaved(cause: str, signal_id: int) -> str:
    """Render the unsaved text, without the store, which the visitor may not be allowed to read."""
    back = url_for(".page", signal_id=signal_id)
    return render_template("unsaved.html", cause=cause, back=back, typed=request.form.get("why"))


@review.get("/signals/<int(max=2000000000):signal_id>/dossiers/<int(max=1000000):step>")
def reviewed_dossier(signal_id: int, step: int) -> str:
    with current().store.reading() as connection:
        content = dossiers.reviewed_content(connection, signal_id, step)
    if content is None:
        abort(404, "No dossier was made at that step of the signal's audit log.")
    return dossier_page(content, url_for(".page", signal_id=signal_id))
