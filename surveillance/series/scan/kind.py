"""Take a scan's looks. Its one test is "scan", and each cluster that signals has its own signal."""

import base64
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from surveillance.diagnostics.losses import loss
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.scan import SequentialScan
from surveillance.reporting.masking import Masking
from surveillance.reporting.scan.follow_on import keys_for
from surveillance.reporting.scan.view import cluster_in
from surveillance.reporting.strict_json import plain
from surveillance.scanning.cautions import cautions, misspelt_known
from surveillance.scanning.folding import FoldingRule
from surveillance.scanning.follow_up import ScanRequest
from surveillance.scanning.frozen import freeze, thaw
from surveillance.scanning.sequence import ScanLook, ScanSequence, packed, unpacked
from surveillance.scanning.summary import summary
from surveillance.scanning.tree import Hierarchy
from surveillance.sequential.steps import Boundaries, Decision, Step
from surveillance.series.agreement import agrees
from surveillance.series.kind import Due, Kind, Recheck, Replayed, Work, one_by_one
from surveillance.series.readiness import Readiness
from surveillance.series.scan.check import check_scan
from surveillance.series.scan.data_quality import has_too_few, unknown_codes
from surveillance.series.scan.restating import is_among, late_and_vanished
from surveillance.settings.configuration import Configuration
from surveillance.sources.scans import ScanReader, code_warnings
from surveillance.store import findings, looks
from surveillance.store.looks import NewLook
from surveillance.store.monitors import SCAN_TEST
from surveillance.store.records import LookRecord, SeriesRecord
from surveillance.store.signals import cluster_name
from surveillance.workers import Workers


class ScanKind(Kind[SequentialScan]):
    noun = "scan"
    job = "scans"  # of its own, so that replicates keep no monitor's look waiting

    @staticmethod
    def configured(configuration: Configuration) -> Sequence[SequentialScan]:
        return configuration.scan

    @staticmethod
    def recognises(row: SeriesRecord, last: LookRecord | None) -> bool:
        return row.is_scan

    @cached_property
    def _reader(self) -> ScanReader:
        configuration = self.context.configuration
        return ScanReader(self.context.source, configuration.source, configuration.folder)

    @cached_property
    def _readiness(self) -> Readiness:
        return Readiness(self.context)

    def check(self) -> Iterator[tuple[str, Callable[[list[str]], str]]]:
        for scan in self.context.configuration.scan:
            yield f"scan {scan.name}", partial(check_scan, scan, self.context, self._reader)

    def boundaries(self, series: SequentialScan, row: SeriesRecord) -> dict[str, Boundaries]:
        """Return only the spending rule, as each look's boundary comes from its replicates."""
        return {SCAN_TEST: {k: getattr(series, k) for k in ("alpha", "max_looks", "spending")}}

    def take(
        self, due: list[Due[SequentialScan]], still_due: Callable[[Work[SequentialScan]], bool]
    ) -> Iterator[Due[SequentialScan]]:
        self._readiness.fill_in(due)
        for one in filter(still_due, due):
            one.looks = self._looks(one)
            yield one

    def _looks(self, due: Due[SequentialScan]) -> Iterator[NewLook]:
        scan, row = due.series, due.row
        with self.context.store.reading() as connection:
            taken = looks.whole_looks(connection, row.id, 1, row.looks_taken)
            step = looks.last_steps(connection, row.id).get(SCAN_TEST)
        sequence, counts = _resumed(scan, taken), [look.attrition for look in taken]
        due.warnings += code_warnings(self.context.source, scan)
        with self.context.workers() as workers:
            for interval in due.ready:
                record, look = self._look(due, interval, sequence, counts, workers)
                counts.append(record.attrition)
                step = _step(sequence, look, step)
                yield NewLook(record, {SCAN_TEST: step}, _signals(look))

    def _look(
        self,
        due: Due[SequentialScan],
        interval: Interval,
        sequence: ScanSequence,
        earlier: list[dict[str, int]],
        workers: Workers,
    ) -> tuple[LookRecord, ScanLook]:
        scan, masking = due.series, Masking(self.context.configuration.privacy.min_cell_count)
        gathered, hierarchy = self._reader.gather(ScanRequest.of_look(scan, interval))
        counts, feed = gathered.counts, due.feeds[interval.number]
        told = cautions(scan, gathered, masking.text, masking.hides)
        due.warnings += [f"look {interval.number}: {text}" for text in told]
        due.warnings += [t for t in misspelt_known(scan, hierarchy) if t not in due.warnings]
        with self.context.store.reading() as connection:
            marked = findings.marked_as_known(connection, scan.name)
        rule = FoldingRule(known=tuple(sorted({*scan.known, *marked})))
        look = sequence.look(gathered.tally, workers, rule)
        feed["concerns"] += unknown_codes(counts, interval, due.row.accepted or {})
        unknown = counts["records_not_in_tree"]
        lacking = round(unknown / counts["records_followed"], 2) if unknown else 0.0
        self.count_doses(due, interval)
        record = self.context.look(
            interval,
            cases=counts["events"],
            events=counts["events"],
            # Events per dose change with the mix of dose numbers, and of ages in a campaign.
            too_few_events=not (scan.doses or feed["in_waves"]) and has_too_few(counts, earlier),
            attrition=counts,
            frozen_table=freeze(gathered.tally),
            feed=feed,
            notes={**_notes(sequence, look, hierarchy), "not_in_tree": lacking, "rule": vars(rule)},
        )
        return record, look

    def recheck(
        self, due: list[Recheck[SequentialScan]], still_due: Callable[[Work[SequentialScan]], bool]
    ) -> Iterator[Recheck[SequentialScan]]:
        return one_by_one(self._restate, filter(still_due, due))

    def _restate(self, recheck: Recheck[SequentialScan]) -> None:
        """Scan every look again, with the records that have come since."""
        scan, taken = recheck.series, recheck.row.looks_taken
        with self.context.store.reading() as connection:
            frozen = looks.whole_looks(connection, recheck.row.id, 1, taken)
        recorded, tallies = _resumed(scan, frozen), []
        for number, then in enumerate(recorded.tallies, 1):
            request = ScanRequest.of_look(scan, scan.calendar.interval(number))
            now = replace(self._reader.gather(request)[0].tally, formats=then.formats)
            tallies.append(now)
            late, vanished = late_and_vanished(then, now)
            counts = {"events": len(now), "late": late, "vanished": vanished}
            recheck.looks.append({"look": number, **counts})
        if not any(look["late"] or look["vanished"] for look in recheck.looks):
            return
        sequence = ScanSequence(scan)
        with self.context.workers() as workers:
            pairs = zip(tallies, map(_rule_of, frozen), strict=True)
            restated = [sequence.look(tally, workers, rule) for tally, rule in pairs]
        tree, known = restated[-1].observed.tally.tree, 0
        for stored, look in zip(frozen, restated, strict=True):
            for cut in (finding.cluster.cut for finding in look.signals):
                if not is_among(cut, recorded.signalled, tree):
                    recheck.compare(look.number, cluster_name(*cut), "continue", "signal")
            signalled = (stored.notes or {})["signalled"]
            for cut in signalled[known:]:
                if not is_among(cut, sequence.signalled, tree):
                    recheck.compare(look.number, cluster_name(*cut), "signal", "continue")
            known = len(signalled)

    def replay(
        self, row: SeriesRecord, boundaries: dict[str, Boundaries], looks: Iterable[LookRecord]
    ) -> Iterator[Replayed]:
        """Recompute each look from its stored tally, with the replicates drawn again."""
        sequence, step = ScanSequence(row.scan()), None
        with self.context.workers() as workers:
            for stored in looks:
                tally, mismatch = thaw(stored.frozen_table), None
                look = sequence.look(tally, workers, _rule_of(stored))
                recorded, recomputed = stored.notes or {}, _notes(sequence, look, None)
                if (_crossed(recorded, sequence.scan) != sequence.crossed).any():
                    mismatch = "other replicates have crossed than those recorded"
                elif not agrees(_comparable(recorded), _comparable(recomputed)):
                    mismatch = "its clusters differ from the recomputed ones"
                step = _step(sequence, look, step)
                yield Replayed({SCAN_TEST: step}, {"events": len(tally)}, _signals(look), mismatch)

    def _cluster(self, row: SeriesRecord, look: int, name: str) -> dict[str, Any]:
        with self.context.store.reading() as connection:
            [stored] = looks.look_rows(connection, row.id, "notes", first=look, last=look)
        return cluster_in(stored, name)

    def subject(self, row: SeriesRecord, look: int, cluster: str) -> Monitor:
        """Return the cluster's follow-up monitor, on the scan's calendar and so on its doses."""
        scan = row.scan()
        keys = keys_for(scan, self._cluster(row, look, cluster), scan.start)
        return Monitor.parse({**keys, "interval": scan.interval}, f"the design of {cluster}")

    def dossier(
        self, row: SeriesRecord, look: int, cluster: str, inquiry: Any = None
    ) -> dict[str, Any]:
        content = super().dossier(row, look, cluster, inquiry)
        found = self._cluster(row, look, cluster)
        counted = loss(
            "the scan counted ",
            found["events_in_window"],
            " events in this window. This dossier reads them again as a risk-interval study, so "
            "late records, and codes that the scan shortened, can make its count differ",
        )
        content["about"]["name"] = f"{row.name}: {found['node']}"
        content["losses"].insert(0, counted.stored())
        content["headline"] += (
            " The scan picked this diagnosis and window for standing out, so the estimate is too "
            "high and its interval too narrow."
        )
        return content


def _notes(sequence: ScanSequence, look: ScanLook, hierarchy: Hierarchy | None) -> dict[str, Any]:
    """Return the notes stored with a look: the next look's starting state, and what pages show."""
    assert sequence.crossed is not None
    return {
        "crossed": base64.b64encode(packed(sequence.crossed)).decode(),
        "signalled": [list(cut) for cut in sequence.signalled],
        "alpha_spent": look.alpha_spent,
        "summary": plain(
            summary(look.observed, look.clusters, look.findings, hierarchy, look.known)
        ),
    }


def _comparable(notes: dict[str, Any]) -> list[Any]:
    # A follow-up monitor's outcome comes from the whole tree, and only the hash covers it.
    found = [{**one, "outcome": None} for one in notes["summary"]["findings"]]
    return [notes["signalled"], notes["alpha_spent"], {**notes["summary"], "findings": found}]


def _crossed(notes: dict[str, Any], scan: SequentialScan) -> Any:
    return unpacked(base64.b64decode(notes["crossed"]), scan.replicates)


def _resumed(scan: SequentialScan, taken: list[LookRecord]) -> ScanSequence:
    if not (taken and (notes := taken[-1].notes)):
        return ScanSequence(scan)
    tallies = [thaw(look.frozen_table) for look in taken]
    sequence = ScanSequence(scan, tallies, _crossed(notes, scan))
    for look in taken:
        cuts = [(node, first, last) for node, first, last in (look.notes or {})["signalled"]]
        sequence.remember(cuts, look.number, _rule_of(look))
    return sequence


def _rule_of(look: LookRecord) -> FoldingRule:
    """Return the folding rule that a look was taken under; rule 1 if it names none."""
    noted = (look.notes or {}).get("rule")
    return FoldingRule(noted["number"], tuple(noted["known"])) if noted else FoldingRule(1)


def _step(sequence: ScanSequence, look: ScanLook, previous: Step | None) -> Step:
    """Return the look's step, whose statistic is the highest of any cluster."""
    statistic = look.clusters[0].llr if look.clusters else 0.0
    is_over = sequence.has_ended and not sequence.signalled
    decision: Decision = "signal" if look.signals else "no_signal" if is_over else "continue"
    upper = look.critical_value if math.isfinite(look.critical_value) else None
    return Step(statistic - (previous.statistic if previous else 0.0), statistic, decision, upper)


def _signals(look: ScanLook) -> dict[str, str | None]:
    return {
        cluster_name(*one.cut): f"{one.node} {one.label}".strip()
        + f", days {one.first}–{one.last}, crossed the scan's boundary."
        for one in (finding.cluster for finding in look.signals)
    }
