"""The JSON and CSV forms of statuses, looks and signals. Their keys are a public interface."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sqlalchemy import Row

from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.reporting import words
from surveillance.reporting.absolute_risk import AbsoluteRisk
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor import restated, site_words, totals
from surveillance.reporting.strict_json import plain
from surveillance.store.findings import Finding
from surveillance.store.looks import StoredLook
from surveillance.store.monitors import SCAN_TEST
from surveillance.store.records import LookRecord
from surveillance.store.status import MonitorStatus

if TYPE_CHECKING:
    from surveillance.reporting.monitor.view import MonitorView

Document = dict[str, Any]


def _pooled(look: LookRecord) -> Document:
    return {"ri": look.ri, "profile_ci": [look.ri_low, look.ri_high]}


def _estimate(look: LookRecord) -> Document | None:
    if look.estimate_low is None:
        return None
    return {"ri": look.estimate, "ci": [look.estimate_low, look.estimate_high]}


def look_document(look: StoredLook, counts: totals.Sum, masking: Masking) -> Document:
    row = look.row
    cases = masking.bounds(row.cases) if counts.events.is_exact else masking.band(row.cases)
    return {
        "look": row.number,
        "start": row.start_date,
        "end": row.end_date,
        "cases": masking.shown(cases),
        "events": masking.shown(counts.events),
        "events_in_window": masking.shown(counts.in_window),
        "expected_in_window": counts.expected,
        **{test: asdict(look.steps[test]) if test in look.steps else None for test in TEST_LABELS},
        "estimate": _estimate(row),
        "pooled": _pooled(row),
        "data_warning": row.too_few_events,
        "data_warnings": [one["text"] for one in row.data_warnings()],
        "software_version": row.software_version,
        **({"sites": states} if (states := site_words.states_at(row)) else {}),
    }


def signal_documents(
    found: Sequence[Finding], steps: Mapping[int, list[Row[Any]]] | None = None
) -> list[Document]:
    """Return the JSON of each signal of these findings, in order of id."""
    documents = (
        _signal_document(signal, steps and steps.get(signal.id))
        for finding in found
        for signal in finding.signals
    )
    return sorted(documents, key=lambda document: document["id"])


def _signal_document(signal: Row[Any], steps: Any) -> Document:
    keys = (
        "id",
        "monitor",
        "version",
        "test",
        "look",
        "state",
        "verdict",
        "opened_at",
        "crossings",
    )
    document = {key: getattr(signal, key) for key in keys}
    document["finding"] = signal.former_finding_id or signal.finding_id
    if steps:
        document["steps"] = [
            {"state": s.state, "look": s.look, "by": s.actor, "at": s.taken_at, "why": s.reason}
            | {"kind": s.kind}
            for s in steps
        ]
    return document


def status_document(status: MonitorStatus, masking: Masking) -> Document:
    row, last = status.row, status.last_look
    tests = {
        test.name: {
            "statistic": test.statistic,
            "decision": test.step and test.step.decision,
            "upper": test.upper,
            "lower": test.lower,
            "ended": test.ended,
            "state": test.state,
            "rules_out": test.rules_out,
        }
        for test in status.tests.values()
    }
    of_scan = {SCAN_TEST: tests.get(SCAN_TEST), "events_in_window": None, "pooled": None}
    return {
        "monitor": row.name,
        "version": row.version,
        "description": row.description,
        "state": status.state,
        "conditions": {state: words.explain(status, state) for state in status.conditions},
        "warnings": status.warnings,
        "looks": row.looks_taken,
        "events": masking.value(row.events),
        "events_in_window": masking.value(row.events_in_window),
        "covered_through": last and last.end_date,
        "data_through": status.data_through,
        "next_look_due": status.next_look,
        "estimate": last and _estimate(last),
        "pooled": last and _pooled(last),
        "absolute_risk": None if row.is_scan else AbsoluteRisk.of(status, masking).document(),
        **{test: tests.get(test) for test in TEST_LABELS},
        **(of_scan if status.row.is_scan else {}),
        "open_signals": [signal.id for signal in status.open_signals],
    }


def restatement_document(report: "MonitorView", masking: Masking) -> Document | None:
    if not report.restatement:
        return None
    return {
        "checked_on": report.status.row.rechecked_on,
        **{key: restated.total(report, key, masking) for key in ("late", "vanished")},
        "typical_completeness": restated.typical_share(report, masking),
        "differences": report.restatement.differences,
        "looks": [
            {
                "look": look["look"],
                **restated.look_counts(report, look, masking),
                **{test: look["steps"].get(test) for test in TEST_LABELS},
            }
            for look in report.restatement.looks
        ],
    }


def monitor_document(report: "MonitorView", masking: Masking) -> Document:
    status, total = report.status, report.total(masking)
    return {
        **status_document(status, masking),
        "events": masking.shown(total.events),
        "events_in_window": masking.shown(total.in_window),
        "protocol": status.row.protocol,
        "history": report.look_documents(masking),
        "signals": signal_documents(status.findings, report.signal_steps),
        "dossiers": [
            {"look": d.look, "error": d.error, **(d.verdicts or {})} for d in report.dossiers
        ],
        "sites": report.sites,
        "restatement": restatement_document(report, masking),
        "trail": [
            {"at": entry.at, "by": entry.actor, "what": entry.event, "why": entry.reason}
            for entry in report.audit_log()
        ],
    }


def looks_csv(report: "MonitorView", masking: Masking) -> str:
    """Return the looks as CSV. It holds no user's text, so no cell can become a formula."""
    simple = ("look", "start", "end", "cases", "events", "events_in_window", "expected_in_window")
    parts = ("increment", "statistic", "upper", "lower", "decision")
    tests = [(test, part) for test in report.monitor.tests for part in parts]
    text = io.StringIO()
    writer = csv.writer(text)
    pooled = ("pooled_ri", "pooled_ri_low", "pooled_ri_high")
    adjusted = ("estimate", "estimate_low", "estimate_high")
    writer.writerow(
        [*simple, *(f"{test}_{part}" for test, part in tests), *pooled, "data_warning", *adjusted]
    )
    for look, document in zip(report.looks, plain(report.look_documents(masking)), strict=True):
        writer.writerow(
            [
                *(document[key] for key in simple),
                *(document[test] and document[test][part] for test, part in tests),
                look.row.ri,
                look.row.ri_low,
                look.row.ri_high,
                str(document["data_warning"]).lower(),
                *(getattr(look.row, name) for name in adjusted),
            ]
        )
    return text.getvalue()
