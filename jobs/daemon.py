"""The long-lived process. Its scheduler only wakes the jobs; they ask the store what is due."""

import os
import signal
import socket
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from types import FrameType

from apscheduler.schedulers.background import BackgroundScheduler

from jobs import logs
from jobs.concept_names import learn_concept_names
from jobs.delivery import deliver
from jobs.dossiers.pending import make_dossiers
from jobs.looks import take_due_looks
from jobs.moving import old_store_warnings
from jobs.recheck import recheck_series
from jobs.reloading import Reloads
from jobs.service import Service, open_store, shared_database_warnings
from jobs.sites.export import export_or_raise
from jobs.store_outage import StoreWatch
from jobs.watchdog import keep_watch
from surveillance.errors import InputError, StoreError, SurveilError, safe_message
from surveillance.series.kinds import KINDS
from surveillance.settings.configuration import Configuration, load_configuration
from surveillance.store import daemons, outbox
from surveillance.store.registration import RegistrationPlan
from surveillance.web.context import Process, RequestContext
from surveillance.web.server import WebServer

# Within the ten seconds that container runtimes allow. Stopping mid-job loses nothing.
_GRACE_SECONDS = 8
_OUTBOX_POLL_SECONDS = 2
_LONGEST_REST_SECONDS = 600
# The presence job writes even when no look is due, and so finds a full or read-only store.
_STORE_WITNESSES = ("looks", "presence")


class Backoff:
    """Delays the retry of a failing or held monitor, for twice as long each time."""

    def __init__(self) -> None:
        self._rests: dict[str, tuple[float, float]] = {}

    def resting(self, name: str) -> bool:
        return name in self._rests and time.monotonic() < self._rests[name][0]

    def note_pass(self, began: float, failed: set[str], poll_seconds: float) -> None:
        rests = {name: rest for name, rest in self._rests.items() if rest[0] > began}
        for name in failed:
            seconds = 2 * self._rests[name][1] if name in self._rests else poll_seconds / 2
            seconds = min(seconds, _LONGEST_REST_SECONDS)
            rests[name] = (time.monotonic() + seconds, seconds)
        self._rests = rests


class Daemon:
    def __init__(
        self,
        path: Path,
        on_listening: Callable[[str], None] = lambda url: None,
        bound: socket.socket | None = None,
    ) -> None:
        self._path, self._on_listening, self._bound = path, on_listening, bound
        configuration = load_configuration(path)
        self._service = Service(configuration, open_store(configuration))
        self._process = Process()
        self._presence = daemons.Presence(str(path.resolve()))
        self._announcing = threading.Lock()
        self._backoffs: dict[str, Backoff] = defaultdict(Backoff)  # by job
        self._store_watch = StoreWatch()
        self._received: list[int] = []
        self._reloads = Reloads(path, configuration, self._process)
        self._clock_went_back = False
        self._named: Configuration | None = None
        self._fatal: SurveilError | None = None
        self._running: set[str] = set()
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            job_defaults={"coalesce": True, "misfire_grace_time": None, "max_instances": 1},
        )

    def run(self) -> None:
        for name in ("SIGTERM", "SIGINT", "SIGBREAK", "SIGHUP"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._on_signal)
        web = WebServer(self._service.configuration.web, self._web_context, self._bound)
        try:
            self._register()
        except StoreError as problem:
            logs.error("waiting for the store", error=str(problem))
        web.start()
        configuration = self._service.configuration
        readers = configuration.web.readers
        logs.info(
            "started", monitors=len(configuration.monitor), dashboard=web.url, readers=readers
        )
        if not configuration.email:
            logs.warning("no [email] is configured, so no alert will be sent")
        for warning in shared_database_warnings(configuration) + configuration.web.warnings:
            logs.warning(warning)
        self._on_listening(web.url)
        self._schedule()
        self._scheduler.start()
        try:
            self._serve_signals()
        finally:  # or the process would live on, with no job able to start
            self._stop()

    def _web_context(self) -> RequestContext:
        service, access = self._service, self._reloads.access
        configuration = service.configuration
        if configuration.web is not access:
            configuration = configuration.model_copy(update={"web": access})
        return RequestContext(configuration, service.store, service.now(), self._process)

    def _register(
        self, service: Service | None = None, vet: Callable[[RegistrationPlan], None] | None = None
    ) -> None:
        service, process = service or self._service, self._process
        if not process.registered:
            for warning in old_store_warnings(service):
                logs.warning(warning)
        with self._announcing:
            plan = service.register(self._path.resolve(), self._presence, vet)
            self._service = service
        for name, reason in (plan.refused | plan.blocked).items():
            if reason not in (process.refused.get(name), process.blocked.get(name)):
                event = "monitor refused" if name in plan.refused else "change postponed"
                logs.error(event, monitor=name, error=reason)
        process.refused, process.blocked, process.registered = plan.refused, plan.blocked, True

    def _is_out_of_step(self) -> bool:
        """Whether to register again, as another daemon may have stopped or a version gone."""
        service = self._service
        expected = len(service.configuration.series) - len(service.refused)
        in_force = len(service.in_force(service.configuration.series))
        return bool(service.refused or self._process.blocked) or in_force < expected

    def _announce(self, _: Service) -> None:
        with self._announcing, self._service.store.writing() as connection:
            daemons.announce(connection, self._presence, self._service.runs(self._service.refused))

    def _deliver(self, service: Service) -> None:
        if self._clock_went_back:
            # Their next attempts were set by the clock as it was.
            with service.store.writing() as connection:
                waiting = [alert.id for alert in outbox.alert_rows(connection, ["pending"])]
                outbox.requeue(connection, waiting, service.now())
            self._clock_went_back = False
        self._reloads.tell_operators(service)
        deliver(service)

    def _schedule(self) -> None:
        poll = self._service.configuration.service.poll_seconds
        jobs: dict[str, tuple[Callable[[Service], object], float]] = {
            "looks": (self._looks, poll),
            "delivery": (self._deliver, min(poll, _OUTBOX_POLL_SECONDS)),
            "dossiers": (make_dossiers, min(poll, _OUTBOX_POLL_SECONDS)),
            "export": (export_or_raise, poll),
            "recheck": (recheck_series, 4 * poll),
            "presence": (self._announce, daemons.LEASE_SECONDS / 6),
        }
        for kind in KINDS:
            if kind.configured(self._service.configuration):
                jobs.setdefault(kind.job, (partial(self._pass, kind.job), poll))
        for name, (job, seconds) in jobs.items():
            self._scheduler.add_job(
                self._run_job,
                "interval",
                args=(name, job),
                seconds=seconds,
                id=name,
                next_run_time=datetime.now(UTC),
                replace_existing=True,
            )

    def _run_job(self, name: str, job: Callable[[Service], object]) -> None:
        if self._service.stopping.is_set() or not (self._process.registered or name == "looks"):
            self._process.last_activity = time.monotonic()
            return
        self._running.add(name)
        outage = None
        try:
            job(self._service)
            if self._process.job_errors.pop(name, None):
                logs.info("job recovered", job=name)
            self._process.last_success[name] = self._service.now()
        except Exception as problem:
            message = safe_message(problem)
            if self._process.job_errors.get(name) != message:
                logs.error("job failed", job=name, error=message)
            self._process.job_errors[name] = message
            if isinstance(problem, InputError) and not self._process.registered:
                self._fatal = problem
            outage = problem if isinstance(problem, StoreError) else None
        finally:
            self._running.discard(name)
            self._process.last_activity = time.monotonic()
        if name in _STORE_WITNESSES:
            self._store_watch.note(self._service, name, outage)

    def _looks(self, _: Service) -> None:
        # Between passes, so that no pass sees two configurations.
        reloaded, self._reloads.pending = self._reloads.pending, None
        if reloaded:
            self._apply(reloaded)
        if not self._process.registered:
            self._register()
        elif self._is_out_of_step():
            self._register(vet=lambda plan: None)
        service = self._service
        if self._named is not service.configuration:
            learn_concept_names(service)
            self._named = service.configuration
        self._pass("looks", service)
        keep_watch(service)

    def _pass(self, job: str, service: Service) -> None:
        began, backoff = time.monotonic(), self._backoffs[job]
        to_rest = take_due_looks(service, backoff.resting, job).to_rest
        backoff.note_pass(began, to_rest, service.configuration.service.poll_seconds)

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        self._received.append(number)

    def _serve_signals(self) -> None:
        while not self._fatal:
            if self._received:
                if self._received.pop(0) != getattr(signal, "SIGHUP", None):
                    return
                self._reloads.read()
            if self._reloads.pending and "looks" not in self._running:
                self._scheduler.modify_job("looks", next_run_time=datetime.now(UTC))
            self._follow_the_clock()
            time.sleep(0.1)

    def _follow_the_clock(self) -> None:
        """Reschedule the jobs if the clock was set back, as they wait for a time of day."""
        jobs = self._scheduler.get_jobs()
        last_start = max(job.next_run_time - job.trigger.interval for job in jobs)
        step = last_start - (now := datetime.now(UTC))
        if step > timedelta(seconds=1):
            logs.warning("the clock went back", seconds=round(step.total_seconds()))
            self._clock_went_back = True
            for job in jobs:
                job.modify(next_run_time=now)

    def _apply(self, configuration: Configuration) -> None:
        def vet(plan: RegistrationPlan) -> None:
            # A reload that would stop a running monitor is refused.
            if new := [why for name, why in plan.refused.items() if name not in refused]:
                raise InputError("\n".join(new))

        refused = self._service.refused
        try:
            self._register(replace(self._service, configuration=configuration, refused={}), vet)
        except SurveilError as problem:
            return self._reloads.refuse(problem)
        self._backoffs.clear()
        self._process.reload_error = None
        self._schedule()
        logs.info("configuration reloaded", monitors=len(configuration.monitor))

    def _stop(self) -> None:
        logs.info("stopping")
        self._service.stopping.set()
        waiting = threading.Thread(target=self._scheduler.shutdown, daemon=True)
        waiting.start()
        waiting.join(_GRACE_SECONDS)
        if waiting.is_alive():
            logs.warning("stopped mid-job; the next start resumes", jobs=sorted(self._running))
            sys.stderr.flush()
            os._exit(0)
        with suppress(StoreError), self._service.store.writing(seconds=1) as connection:
            daemons.leave(connection, self._presence)
        self._service.store.close()
        logs.info("stopped")
        if self._fatal:
            raise self._fatal
