"""Queue a finding's emails: when it opens, and again for news. The rest goes in the digest."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection

from jobs import logs
from jobs.service import Service
from surveillance.protocol.addresses import one_by_one
from surveillance.reporting.finding.news import News, news_in
from surveillance.reporting.finding.view import FindingView, all_findings, load_finding
from surveillance.series.kind import Due
from surveillance.settings.configuration import Configuration
from surveillance.store import dossiers, findings, outbox, signals
from surveillance.store.audit_log import AuditEntry
from surveillance.store.looks import NewLook
from surveillance.store.outbox import Notice
from surveillance.store.records import SeriesRecord


def decision_notices(
    connection: Connection, configuration: Configuration, due: Due[Any], batch: list[NewLook]
) -> Iterator[Notice]:
    """Yield the notices of these looks' decisions, for the transaction that records the looks."""
    row, recipients = due.row, one_by_one(configuration.recipients_of(due.series))
    crossings = {test: look.row.number for look in batch[::-1] for test in look.signals}
    own = signals.signal_rows(connection, row.id) if crossings else []
    for finding in findings.grouped(signal for signal in own if signal.test in crossings):
        told = {one.recipient for one in outbox.told_of(connection, finding.id)}
        number, test = min((crossings[signal.test], signal.test) for signal in finding.signals)
        untold = [address for address in recipients if address not in told]
        yield Notice(
            "decision", row.id, "opened", untold, {"look": number, "test": test}, finding.id
        )
    for look in batch:
        number = look.row.number
        for test, step in look.steps.items():
            is_end = step.decision == "no_signal" and not crossings
            if is_end or not row.has_look_after(number):
                readers, details = (
                    without_finding(connection, row, recipients),
                    {"look": number, "test": test},
                )
                yield Notice("decision", row.id, f"{number}/{test}", readers, details)


def without_finding(connection: Connection, row: SeriesRecord, readers: Sequence[str]) -> list[str]:
    """Return the readers not yet told of a finding on this subject, refuted ones aside."""
    found = [] if row.is_scan else findings.on_subject_of(connection, row.id)
    standing = (one for one in found if one.verdict != "refuted")
    told = {notice.recipient for one in standing for notice in outbox.told_of(connection, one.id)}
    return [address for address in one_by_one(readers) if address not in told]


def weigh_findings(service: Service) -> list[FindingView]:
    """Reopen findings, queue their news and request dossiers. Return the findings as they were.

    It all follows from the store, so what a crash leaves undone is done after the next pass.
    """
    configuration = service.configuration
    with service.store.reading() as connection:
        views = all_findings(connection, configuration, closed_too=True)
        settled = (view for view in views if not _is_catching_up(service, view))
        changed = [v.id for v in settled if _untold(service, connection, v) or _lacks_dossier(v)]
    for finding_id in changed:
        with service.store.writing(findings.LOCK) as connection:
            view = load_finding(connection, configuration, finding_id)
            for news in _untold(service, connection, view):
                _tell(service, connection, view, news)
            if _lacks_dossier(view := load_finding(connection, configuration, finding_id)):
                lead = view.lead
                dossiers.request(connection, lead.row.id, lead.now.look.number, lead.cluster)
    return views


def _is_catching_up(service: Service, view: FindingView) -> bool:
    """Whether a series of the finding is still catching up, so that they cannot be compared yet."""
    own = (part.row for part in view.parts if part.row.name in service.configuration.series_by_name)
    return any(row.is_catching_up(service.today()) for row in own)


def reviewers_of(view: FindingView, configuration: Configuration) -> list[str]:
    """Return the recipients of each series that has signalled."""
    if not configuration.email:
        return []
    configured = (configuration.series_by_name.get(part.row.name) for part in view.signalled)
    lists = (
        configuration.recipients_of(series) if series else configuration.email.recipients
        for series in configured
    )
    return list(dict.fromkeys(address for some in lists for address in some))


def _untold(service: Service, connection: Connection, view: FindingView) -> list[News]:
    # An email is written as it leaves, so one that is still held will carry today's figures.
    told, first = outbox.told_of(connection, view.id), view.finding.signals[0]
    told_at = max((one.bundled_at or service.now() for one in told), default=first.opened_at)
    keys = {one.key for one in told}
    return [
        news
        for news in news_in(view, told_at)
        if news.reopens or (service.configuration.email and _notice(view, news, []).key not in keys)
    ]


def _notice(view: FindingView, news: News, recipients: list[str]) -> Notice:
    details = {"look": news.part.now.look.number, "headline": news.headline, "news": news.text}
    return Notice("decision", news.part.row.id, news.occasion, recipients, details, view.id)


def _tell(service: Service, connection: Connection, view: FindingView, news: News) -> None:
    if news.reopens:
        audit = AuditEntry("surveil", news.text, service.now())
        running = (p for p in view.signalled if not (p is news.part or p.row.retired_at))
        findings.reopen(connection, [p.signals[-1] for p in (news.part, *running)], audit)
        logs.info("finding reopened", finding=view.id, monitor=news.part.row.name)
    notice = _notice(view, news, reviewers_of(view, service.configuration))
    outbox.add_notices(connection, [notice], service.now())


def _lacks_dossier(view: FindingView) -> bool:
    """Whether a finding is open, and has gained or lost cases since its latest dossier.

    None is asked for while an earlier one keeps failing, as it would fail too.
    """
    lead, asked = view.lead, view.dossiers
    if not view.finding.open_signals or not asked:
        return bool(view.finding.open_signals)
    if asked[0].error and sum(not one.made_at for one in asked) > 1:
        return False
    then = lead.at_look(asked[0].look)
    return (then.events, then.in_window) != (lead.now.events, lead.now.in_window)
