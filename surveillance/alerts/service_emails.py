"""The emails that are not about a new decision."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from urllib.parse import quote

from sqlalchemy import Row

from surveillance.alerts.content import Email, monitor_link
from surveillance.reporting import numbers, words
from surveillance.reporting.finding.view import FindingView
from surveillance.reporting.masking import Masking
from surveillance.reporting.programme.standing import ProgrammeStatus
from surveillance.reporting.repeats import condensed, grouped_lines, listed
from surveillance.store.outbox import Backlog
from surveillance.store.records import TOO_FEW, SeriesRecord
from surveillance.store.status import MonitorStatus

# Each notice with its monitor's row.
Items = Sequence[tuple[Row[Any], SeriesRecord]]

_MOST_LISTED = 50


def _about(items: Items, heading: str, tone: str) -> Email:
    return _headed([monitor.name for _, monitor in items], heading, tone)


def _headed(names: list[str], heading: str, tone: str) -> Email:
    subject = f"{heading}: {listed(sorted(set(names)), 3)}"
    return Email(subject, subject, tone)


def _link(email: Email, items: Items, root: str) -> None:
    monitors = {(monitor.name, monitor.version) for _, monitor in items}
    if len(monitors) == 1:
        email.link("Open the monitor's page", monitor_link(root, *monitors.pop()))
    else:
        email.link("Open the dashboard", f"{root}/")


def trouble_email(items: Items, root: str) -> Email:
    email = _about(items, "Not working", "warning")
    email.paragraph("Looks are not being taken, so a safety signal could go unseen.")
    told = (
        (m.name, f"{n.details['error'] or n.details['waiting_for']} (look due {n.details['due']})")
        for n, m in items
    )
    email.bullets(grouped_lines(told), _MOST_LISTED)
    email.paragraph(
        "Nothing is lost: the service keeps trying, catches up in order once the cause is "
        "fixed, and then writes again. To find the cause, run:"
    )
    email.command("surveil check")
    _link(email, items, root)
    return email


def recovery_email(items: Items, root: str) -> Email:
    email = _about(items, "Recovered", "calm")
    email.paragraph("Looks are being taken again, and none was skipped.")
    told = (
        (m.name, f"the next look is due on {n.details['due']}." if m.has_looks_left else "ended.")
        for n, m in items
    )
    email.bullets(grouped_lines(told), _MOST_LISTED)
    _link(email, items, root)
    return email


def held_email(items: Items, root: str) -> Email:
    email = _about(items, "Not working, data missing", "warning")
    email.paragraph("Looks are held, as events are missing. Meanwhile a harm would go unseen.")
    email.bullets(
        grouped_lines((m.name, n.details["hold"]["text"]) for n, m in items), _MOST_LISTED
    )
    email.paragraph(
        "Nothing is lost: once the records are loaded, the service catches up in order and writes "
        "again. If the drop is real, as when a hospital has left the database, say so, and the "
        "looks are taken with the data as they are:"
    )
    email.command('surveil accept --why "…"')
    email.link("Open the Data page", f"{root}/data")
    return email


def refused_email(notices: Sequence[Row[Any]], root: str) -> Email:
    email = _headed([one.details["name"] for one in notices], "Not working, refused", "warning")
    email.paragraph("These monitors are not being run. Any others in the configuration go on.")
    email.bullets(
        condensed(words.sentence(one.details["reason"]) for one in notices),
        _MOST_LISTED,
    )
    email.paragraph("Correct the file, and reload a daemon. To try the file first, run:")
    email.command("surveil check")
    email.link("Open the dashboard", f"{root}/")
    return email


def data_warnings(notice: Row[Any]) -> list[str]:
    look, details = notice.details["look"], notice.details
    too_few = [f"look {look} {TOO_FEW}"] if details.get("too_few", True) else []
    return too_few + details.get("concerns", [])


def data_warning_email(items: Items, root: str) -> Email:
    """Write the email of data warnings, a campaign's end, or tests that ended inconclusively."""
    warned = [(notice, monitor) for notice, monitor in items if data_warnings(notice)]
    unanswered = [
        (m.name, n.details["inconclusive"]) for n, m in items if "inconclusive" in n.details
    ]
    ends = list(dict.fromkeys(t for n, _ in items for t in n.details.get("campaign_ends", ())))
    if warned:
        email = _about(warned, "Data warning", "warning")
        _on_data(email, warned)
    elif unanswered:
        email = _headed([name for name, _ in unanswered], "Ended without an answer", "warning")
    else:
        email = Email("Has the campaign ended?", "Has the campaign ended?")
    if unanswered:
        email.bullets(grouped_lines(unanswered), _MOST_LISTED)
        email.paragraph(
            "Check that the codes match. To go on watching, raise the version, with a later start "
            "or a larger planned number."
        )
    if ends:
        email.bullets(ends)
        email.paragraph(
            f"{words.AFTER_A_CAMPAIGN} Then take the monitors out of the configuration, which "
            "keeps their history. To record that the campaign has ended:"
        )
        email.command('surveil accept --why "The campaign has ended"')
    _link(email, items, root)
    return email


def _on_data(email: Email, items: Items) -> None:
    told = ((monitor.name, text) for notice, monitor in items for text in data_warnings(notice))
    email.bullets(grouped_lines(told), _MOST_LISTED)
    if all(notice.details.get("of_sites") for notice, _ in items):
        email.paragraph(
            "The look is recorded, but missing data can hide a signal. Ask the site to run "
            "“surveil status” and to send its files. To see what the hub makes of them, run:"
        )
        email.command("surveil check")
        return
    email.paragraph(
        "The look is recorded, but records may be missing from it, and missing records can hide a "
        "signal. Check that the source was fully loaded and that its codes have not changed."
    )
    email.paragraph("Once it is fixed, see what the full data would have decided:")
    email.command("surveil recheck")
    if any(notice.details.get("concerns") for notice, _ in items):
        email.paragraph("If the change is real, and the monitors are right as they stand:")
        email.command('surveil accept --why "…"')


def reminder_email(items: Items, root: str, in_browser: bool) -> Email:
    by_age = sorted(items, key=lambda item: item[0].details["days"])
    waiting = {n.details["signal"]: {"title": row.name, **n.details} for n, row in by_age}
    titles = [one["title"] for one in waiting.values()]
    email = _headed(titles, "Reminder, awaiting review", "danger")
    email.bullets(
        [
            f"{one['title']}: finding {number} has waited {numbers.counted(one['days'], 'day')}, "
            "and nobody has picked it up."
            for number, one in sorted(waiting.items())
        ],
        _MOST_LISTED,
    )
    email.paragraph("Reminders stop once someone takes the finding under review:")
    how_to_take(email, min(waiting), root, in_browser)
    email.link("Open the dashboard", f"{root}/")
    return email


def how_to_take(email: Email, finding_id: int, root: str, in_browser: bool) -> None:
    if in_browser:
        email.link(f"Review finding {finding_id}", f"{root}/signals/{finding_id}")
    else:
        email.command(f'surveil signal set {finding_id} under_review --why "…"')


def add_data_warnings(email: Email, notices: Sequence[Row[Any]], status: MonitorStatus) -> None:
    """Add the data warnings that came with a decision, and those that still stand."""
    texts = [text for n in notices if n.kind == "data_warning" for text in data_warnings(n)]
    texts += [concern["text"] for concern in status.concerns] + status.warnings
    email.bullets([f"Data warning: {text}" for text in dict.fromkeys(texts)])


def restatement_email(items: Items, masking: Masking, root: str) -> Email:
    email = _about(items, "Restated data would decide differently", "warning")
    details = items[-1][0].details
    email.paragraph("Past intervals were recomputed from the source as it is today.")
    email.facts(
        [
            ("Events that came late", masking.text(details["late"])),
            ("Events that vanished", masking.text(details["vanished"])),
        ]
    )
    email.bullets(words.difference_sentences(details["differences"]))
    email.paragraph(
        "The recorded looks and decisions stand, and no signal was opened or closed. Review a "
        "signal that appears only now as you would any other. If late records are the cause, "
        "start a new version of the monitor with a longer lag_days."
    )
    _link(email, items, root)
    return email


def digest_email(
    statuses: Sequence[MonitorStatus],
    found: Sequence[FindingView],
    programmes: Sequence[ProgrammeStatus],
    mail: Backlog,
    since: datetime,
    root: str,
) -> Email:
    with_signal = [status for status in statuses if status.open_signals]
    with_problem = [status for status in statuses if status.has_problem]
    watched = [status for status in statuses if not status.row.retired_at]
    summary = (
        f"{numbers.counted(len(watched), 'monitor')}, {len(with_signal):,} with an open signal, "
        f"{len(with_problem):,} with a problem"
    )
    tone = "danger" if with_signal else "warning" if with_problem else "calm"
    email = Email(f"Weekly digest: {summary}", "Weekly digest", tone)
    email.paragraph(f"The service is running: {summary}.")
    if lines := [line for view in found if (line := _finding_line(view, since))]:
        email.heading("Findings")
        email.bullets(lines, _MOST_LISTED)
    for standing in programmes:
        name = standing.programme.name
        email.paragraph(f"Programme {name}: {standing.summary()}.")
        email.link(f"The report on {name}", f"{root}/programmes/{quote(name, safe='')}/report.html")
    summed_up = {name for standing in programmes for name in standing.programme.cells}
    calm = (status for status in watched if not (status.open_signals or status.has_problem))
    rest = [status for status in calm if status.row.name not in summed_up]
    for heading, group in (
        ("Problems", with_problem),
        ("The rest", rest),
    ):
        if group:
            email.heading(heading)
            email.bullets([_digest_line(status) for status in group], _MOST_LISTED)
    if mail.refused:
        refused = numbers.counted(mail.refused, "alert")
        email.paragraph(f"The relay has refused {refused}; see “surveil alerts list”.")
    email.link("Open the dashboard", f"{root}/")
    email.paragraph("If this digest fails to arrive next week, the service or its mail is down.")
    return email


def _finding_line(view: FindingView, since: datetime) -> str:
    """Return a finding's line in the digest; empty for a closed one in which nothing happened."""
    crossed = [
        f"{part.row.name} ({words.signal_label(signal)})"
        for part in view.signalled
        for signal in part.signals
        if any(s.look and s.signal_id == signal.id and s.taken_at > since for s in view.audit_log)
    ]
    if not (crossed or view.finding.open_signals):
        return ""
    return " ".join(
        [
            f"{words.capitalised(view.title)} (finding {view.id}): {view.badge.label.lower()}.",
            *(f"{figure.label}: {figure.value}." for figure in view.figures()),
            *([f"Crossed this week: {listed(crossed)}."] if crossed else []),
        ]
    )


def _digest_line(status: MonitorStatus) -> str:
    state = ", ".join(words.STATES[condition].label.lower() for condition in status.conditions)
    if status.last_look is None or status.last_look.ri is None:
        return f"{status.row.name}: {state}."
    return f"{status.row.name}: {state}. Relative incidence {words.estimate(status.last_look)}."


def bare_email(alert: Row[Any], root: str) -> Email:
    subject = (
        f"Please look: a {alert.kind.replace('_', ' ')} notice on {alert.monitor or 'monitors'}"
    )
    email = Email(subject, subject, "danger")
    email.paragraph("Its details could not be written into this email. It may be a safety signal.")
    email.link("Open the dashboard", f"{root}/")
    return email


def trial_email(root: str) -> Email:
    email = Email("Test message from sccs-surveillance", "This is a test")
    email.paragraph("Alerts can reach this address. Nothing needs doing.")
    email.link("Open the dashboard", f"{root}/")
    return email
