"""Tell the operators of a store outage by direct mail, since the outbox is in the store."""

import threading
import uuid
from collections import Counter
from contextlib import closing
from datetime import datetime

from jobs import logs
from jobs.delivery import retry_wait
from jobs.service import Service
from surveillance.alerts.content import Email
from surveillance.alerts.message import domain_of, to_message
from surveillance.alerts.relay import Refused, Relay, RelayError
from surveillance.alerts.store_emails import store_back_email, store_down_email
from surveillance.errors import StoreError
from surveillance.protocol.addresses import one_by_one


class StoreWatch:
    """Sends one email for an outage and one for its end, each tried until the relay takes it."""

    def __init__(self) -> None:
        self._lock, self._sending = threading.Lock(), threading.Lock()
        self._failures: Counter[str] = Counter()
        self._since: datetime | None = None
        self._told: set[str] = set()
        self._attempts = 0
        self._retry_at: datetime | None = None

    def note(self, service: Service, job: str, problem: StoreError | None) -> None:
        """Record how a job that needs the store ended, and send any email that is due."""
        with self._lock:
            if problem and not (self._failures.total() or self._told):
                self._since = service.now()
            self._failures[job] = self._failures[job] + 1 if problem else 0
            worst, since = max(self._failures.values()), self._since
        resting = self._retry_at and service.now() < self._retry_at
        if not since or resting or not self._sending.acquire(blocking=False):
            return
        try:
            if problem and worst >= service.configuration.service.failures_before_alert:
                untold = [one for one in _operators(service) if one not in self._told]
                self._told |= self._tell(service, store_down_email(str(problem), since), untold)
            elif not worst and self._told:
                email = store_back_email(since, service.configuration.web.link_root)
                self._told -= self._tell(service, email, sorted(self._told))
        finally:
            self._sending.release()

    def _tell(self, service: Service, email: Email, recipients: list[str]) -> set[str]:
        done = _send(service, email, recipients)
        if len(done) < len(recipients) and (settings := service.configuration.email):
            self._retry_at = service.now() + retry_wait(settings, self._attempts)
            self._attempts += 1
        else:
            self._attempts = 0
        return done


def report_outage(service: Service, problem: StoreError) -> None:
    """Email the operators of an outage, from a process that will not try again."""
    email = store_down_email(str(problem), service.now(), keeps_trying=False)
    _send(service, email, _operators(service))


def _operators(service: Service) -> list[str]:
    return one_by_one(service.configuration.operators)


def _send(service: Service, email: Email, recipients: list[str]) -> set[str]:
    """Send the email, and return the recipients who need no further attempt."""
    done: set[str] = set()
    if not (settings := service.configuration.email):
        return done
    with closing(Relay(settings)) as relay:
        for recipient in recipients:
            message_id = f"<{uuid.uuid4().hex}@{domain_of(settings.sender)}>"
            try:
                relay.send(to_message(email, settings.sender, recipient, message_id, service.now()))
                logs.info("alert sent", subject=email.subject)
            except RelayError as problem:
                logs.error("alert not sent", subject=email.subject, error=str(problem))
                if not isinstance(problem, Refused):
                    continue
            done.add(recipient)
    return done
