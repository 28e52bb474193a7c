"""One pass over the scans: take every look that is due. They wait and fail as monitors do."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from sqlalchemy import Row

import surveillance
from jobs import logs
from jobs.passes import LOOKS_PER_READ, PassResult, Watched, in_force
from jobs.readiness import Readiness
from jobs.scans.blindness import has_too_few, unknown_codes, unmatched_codes
from jobs.service import Service
from jobs.source_pass import SourcePass
from surveillance.compute import open_workers
from surveillance.feeds.verdict import Verdict
from surveillance.protocol.calendar import Interval
from surveillance.protocol.scan import SequentialScan
from surveillance.reporting.masking import Masking
from surveillance.reporting.strict_json import plain
from surveillance.scanning.cautions import cautions
from surveillance.scanning.follow_up import ScanRequest
from surveillance.scanning.frozen import freeze
from surveillance.scanning.sequence import ScanSequence
from surveillance.scanning.summary import summary
from surveillance.sources import open_source
from surveillance.sources.interface import Source
from surveillance.sources.scans import ScanReader, code_warnings
from surveillance.store import looks, monitors, scans
from surveillance.store.outbox import Notice
from surveillance.workers import Workers


def take_due_scans(
    service: Service, resting: Callable[[str], bool] = lambda name: False
) -> PassResult:
    """A scan's failure is recorded and the pass goes on; only the store's failure is raised."""
    if not service.configuration.scan:
        return PassResult()
    with closing(open_source(service.configuration.source)) as source:
        return _ScanPass(service, source, resting).run()


def watched_scans(service: Service) -> list[Watched]:
    """The configured scans that are in force, each as a monitor, with their rows."""
    return in_force(service, (scan.as_monitor for scan in service.configuration.scan))


class _ScanPass(SourcePass):
    def __init__(self, service: Service, source: Source, resting: Callable[[str], bool]) -> None:
        super().__init__(service, source, resting)
        configuration = service.configuration
        self._scans = configuration.scans_by_name
        self._reader = ScanReader(source, configuration.source, configuration.folder)

    def _due_work(self) -> tuple[list[Watched], list[Watched]]:
        with self._service.store.reading() as connection:
            bounded = monitors.with_boundaries(connection)
        due = []
        for monitor, row in watched_scans(self._service):
            if row.id not in bounded:
                with self._service.store.writing() as connection:
                    rule = scans.boundaries_for(self._scans[row.name])
                    monitors.store_boundaries(connection, row.id, rule)
            is_due = monitors.has_looks_left(row) and row.next_due <= self._today
            if is_due and not self._is_set_aside(monitor, row):
                due.append((monitor, row))
        return due, []

    def _take_ready(self, due: list[Watched]) -> bool:
        went_on = False
        with self._judging(due) as readiness:
            for monitor, row in due:
                try:
                    went_on |= self._catch_up(self._scans[row.name], row, readiness)
                except Exception as problem:
                    self._fail(monitor, row, problem)
        return went_on

    def _catch_up(self, scan: SequentialScan, row: Row[Any], readiness: Readiness) -> bool:
        service, most = self._service, min(LOOKS_PER_READ, scan.max_looks - row.looks_taken)
        verdict = self._ready(readiness, scan.as_monitor, row, most)
        if not verdict.ready:
            return False
        with service.store.reading() as connection:
            sequence = scans.resumed(
                scan, looks.whole_looks(connection, row.id, 1, row.looks_taken)
            )
        with open_workers(service.configuration.compute, service.progress) as workers:
            for interval in verdict.ready:
                if service.stopping.is_set():
                    break
                if not self._look(sequence, row, interval, verdict, workers):
                    break
        return True

    def _look(
        self,
        sequence: ScanSequence,
        row: Row[Any],
        interval: Interval,
        verdict: Verdict,
        workers: Workers,
    ) -> bool:
        """False if another worker has taken it."""
        service, scan = self._service, sequence.scan
        with service.store.reading() as connection:
            earlier = looks.look_rows(connection, row.id, "attrition")
            before = looks.last_steps(connection, row.id).get(monitors.SCAN_TEST)
        if len(earlier) != len(sequence.tallies):
            return False
        gathered, hierarchy = self._reader.gather(ScanRequest.of_look(scan, interval))
        counts, masking = gathered.counts, Masking(service.configuration.privacy.min_cell_count)
        # A rare code may be free text, and the record holds nothing of a person.
        common = {code: n for code, n in gathered.unknown_codes.items() if not masking.hides(n)}
        unmatched = code_warnings(self._source, scan)
        warnings = unmatched + [
            f"look {interval.number}: {text}"
            for text in cautions(scan, counts, common, masking.text)
        ]
        look = sequence.look(gathered.tally, workers)
        feed = verdict.of_look(interval)
        feed["concerns"] += unknown_codes(counts, interval, row.accepted or {})
        if not len(look.observed.tally):
            feed["concerns"] += unmatched_codes(unmatched, interval)
        content = plain(summary(look.observed, look.clusters, look.findings, hierarchy))
        unknown = counts["records_not_in_tree"]
        lacking = round(unknown / counts["records_followed"], 2) if unknown else 0.0
        # The records of all dose numbers are counted together, and their mix changes.
        too_few = not scan.doses and has_too_few(counts, [one.attrition for one in earlier])
        new = {
            "number": interval.number,
            "start_date": interval.start,
            "end_date": interval.end,
            "cases": counts["events"],
            "events": counts["events"],
            **scans.NO_ESTIMATE,
            "too_few_events": too_few,
            "as_of": service.today(),
            "taken_at": service.now(),
            "software_version": surveillance.__version__,
            "attrition": counts,
            "frozen_table": freeze(gathered.tally),
            "feed": feed,
            "notes": {**scans.state_of(sequence, look), "summary": content, "not_in_tree": lacking},
        }
        decision = scans.decision_of(sequence, look, before.statistic if before else 0.0)
        tells = bool(look.signals) or sequence.has_ended
        notices = list(self._notices(scan, row.id, new, tells, earlier[-1] if earlier else None))
        with service.store.writing() as connection:
            if not scans.record_look(connection, row.id, scan, new, decision, look, notices):
                return False
        self._set_status(row, code_warnings=warnings)
        self._result.looks += 1
        self._result.warnings[scan.name] = warnings
        logs.info("look taken", monitor=scan.name, look=look.number, signals=len(look.signals))
        return True

    def _notices(
        self,
        scan: SequentialScan,
        monitor_id: int,
        look: dict[str, Any],
        tells: bool,
        before: Row[Any] | None,
    ) -> Iterator[Notice]:
        configuration, number = self._service.configuration, look["number"]
        if tells:
            details = {"look": number, "test": monitors.SCAN_TEST}
            recipients = configuration.recipients_of(scan)
            yield Notice("decision", monitor_id, f"{number}/scan", recipients, details)
        known = {one["key"] for one in before.feed["concerns"]} if before else set()
        warning = {
            "too_few": look["too_few_events"] and not (before and before.too_few_events),
            "concerns": [
                one["text"] for one in look["feed"]["concerns"] if one["key"] not in known
            ],
        }
        if any(warning.values()):
            operators = configuration.operators_of(scan)
            details = {"look": number, **warning}
            yield Notice("data_warning", monitor_id, str(number), operators, details)
