"""Empty the outbox: bundle notices into alerts, and hand each to the relay at least once."""

import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Row

from jobs import logs
from jobs.service import Service
from surveillance.alerts.compose import compose
from surveillance.alerts.content import Email
from surveillance.alerts.message import domain_of, to_message
from surveillance.alerts.relay import Refused, Relay
from surveillance.alerts.service_emails import bare_email
from surveillance.errors import StoreError, safe_message
from surveillance.protocol.addresses import checked_address
from surveillance.settings.tables import EmailSettings
from surveillance.store import monitors, outbox
from surveillance.store.subjects import subjects_of

# Renewed while a send is under way, so it only has to outlast a pause; a killed sender's alert
# is free again this soon.
_LEASE_SECONDS = 8.0
_LONGEST_RETRY_SECONDS = 900
_CATCH_UP_WAIT = timedelta(minutes=10)


@dataclass
class DeliveryResult:
    sent: int = 0
    errors: list[str] = field(default_factory=list)


def deliver(
    service: Service, last_chance: bool = False, only: Collection[int] | None = None
) -> DeliveryResult:
    """Make one attempt at each alert that is due, or at those in `only`.

    With `last_chance` the process is about to exit, so nothing is held for later: every unsent
    alert is tried, and one that another worker has leased is watched until that ends.
    """
    result, settings = DeliveryResult(), service.configuration.email
    if not settings:
        return result
    if only is None:
        _bundle(service, settings, last_chance)
    with closing(Relay(settings)) as relay:
        untried = None if only is None else set(only)
        while not service.stopping.is_set():
            with service.store.reading() as connection:
                pending = outbox.alert_rows(connection, ["pending"])
            if untried is None:
                now = service.now()
                untried = {a.id for a in pending if last_chance or a.next_attempt_at <= now}
            untried &= {alert.id for alert in pending}
            for alert in pending:
                if alert.id in untried and _attempt(service, settings, relay, alert, result):
                    untried.remove(alert.id)
            if not (last_chance and untried):
                break
            time.sleep(0.2)
    return result


def _bundle(service: Service, settings: EmailSettings, at_once: bool) -> None:
    with service.store.reading() as connection:
        if not _bundles(service, connection, at_once):
            return
    with service.store.writing("outbox") as connection:
        for notices in _bundles(service, connection, at_once):
            outbox.bundle(connection, notices, domain_of(settings.sender), service.now())


def _bundles(service: Service, connection: Connection, at_once: bool) -> list[list[Row[Any]]]:
    """Group notices into emails: one for a finding or a scan's findings, and the rest by kind."""
    notices = outbox.unbundled(connection)
    rows = monitors.monitor_rows(connection) if notices else []
    # A finding's email waits for the other subgroups, and for their dossiers.
    subject = subjects_of(rows)
    lagging = {subject[row.id] for row in rows if row.is_catching_up(service.today())}
    busy = {row.id for row in rows if subject[row.id] in lagging}
    scans = {row.id for row in rows if row.is_scan}

    def topic(notice: Row[Any]) -> tuple[int | None, ...]:
        if not notice.finding_id:
            return (notice.monitor_id,)
        return (
            (notice.monitor_id, None) if notice.monitor_id in scans else (None, notice.finding_id)
        )

    decided = {(n.recipient, n.monitor_id): topic(n) for n in notices if n.kind == "decision"}
    groups = defaultdict(list)
    for notice in notices:
        kind, about = notice.kind, topic(notice)
        # A decision's email has no place for a campaign's end, or for another test's.
        stands_alone = notice.details.get("campaign_ends") or "inconclusive" in notice.details
        if (
            kind in ("data_warning", "harm")
            and not stands_alone
            and (notice.recipient, notice.monitor_id) in decided
        ):
            kind, about = "decision", decided[notice.recipient, notice.monitor_id]
        elif kind not in ("decision", "harm", "restatement"):
            about = ()
        groups[notice.recipient, kind, about].append(notice)
    return [
        group
        for (_, kind, _), group in groups.items()
        if at_once or not any(_is_held(service, kind, notice, busy) for notice in group)
    ]


def _is_held(service: Service, kind: str, notice: Row[Any], catching_up: set[int]) -> bool:
    if kind not in ("decision", "harm", "data_warning"):
        return False
    age = service.now() - notice.created_at
    # Other series may be about to meet the same fault in the data, and one email tells of all.
    awaited = bool(catching_up) if kind == "data_warning" else notice.monitor_id in catching_up
    if awaited and age < _CATCH_UP_WAIT:
        return True
    patience = service.configuration.service.dossier_wait_seconds
    return kind == "decision" and notice.dossier_awaited and age.total_seconds() < patience


def _attempt(
    service: Service, settings: EmailSettings, relay: Relay, alert: Row[Any], result: DeliveryResult
) -> bool:
    """Try to send one alert. Return False if another worker holds it, or on shutdown."""
    if service.stopping.is_set():
        return False
    with service.store.writing() as connection:
        if not outbox.claim(connection, alert, _LEASE_SECONDS):
            return False
    outcome: dict[str, Any] = {"state": "sent", "error": None}
    with _lease_kept(service, alert):
        try:
            email = _email(service, alert)
            outcome["subject"] = email.subject
            relay.send(
                to_message(
                    email, settings.sender, _recipient(alert), alert.message_id, alert.created_at
                )
            )
            outcome["sent_at"] = service.now()
        except Refused as refusal:
            outcome.update(state="refused", error=str(refusal))
        except Exception as problem:
            retry_at = service.now() + retry_wait(settings, alert.attempts)
            outcome.update(state="pending", error=safe_message(problem), next_attempt_at=retry_at)
        _settle(service, alert, outcome)
    if outcome["error"]:
        result.errors.append(f"alert {alert.id} to {alert.recipient}: {outcome['error']}")
        logs.error("alert not sent", alert=alert.id, state=outcome["state"], error=outcome["error"])
    else:
        result.sent += 1
        logs.info("alert sent", alert=alert.id, subject=outcome["subject"])
    return True


def retry_wait(settings: EmailSettings, earlier_attempts: int) -> timedelta:
    doubled = settings.retry_seconds * 2 ** min(earlier_attempts, 20)
    return timedelta(seconds=min(doubled, _LONGEST_RETRY_SECONDS))


def _recipient(alert: Row[Any]) -> str:
    """Return the validated address, as an earlier release may have stored a bad one."""
    try:
        return checked_address(alert.recipient)
    except ValueError as problem:
        raise Refused(f"{problem}; use `surveil alerts retry {alert.id} --to ADDRESS`") from None


def _email(service: Service, alert: Row[Any]) -> Email:
    try:
        return compose(service.store, alert, service.configuration, service.today())
    except StoreError:
        raise
    except Exception as problem:
        # A fault in a chart or a sentence must not keep the news from its reader.
        logs.error("alert sent without details", alert=alert.id, error=safe_message(problem))
        return bare_email(alert, service.configuration.web.link_root)


def _settle(service: Service, alert: Row[Any], outcome: dict[str, Any]) -> None:
    """Record an attempt's outcome, waiting out a store outage lest a sent alert go again."""
    give_up = time.monotonic() + service.configuration.store.timeout_seconds
    while True:
        try:
            with service.store.writing() as connection:
                return outbox.settle(connection, alert, outcome)
        except StoreError:
            if outcome["state"] != "sent" or time.monotonic() > give_up:
                raise
            time.sleep(0.2)


@contextmanager
def _lease_kept(service: Service, alert: Row[Any]) -> Iterator[None]:
    done = threading.Event()

    def renew() -> None:
        while not done.wait(_LEASE_SECONDS / 4):
            with suppress(StoreError), service.store.writing() as connection:
                outbox.renew(connection, alert, _LEASE_SECONDS)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        done.set()
