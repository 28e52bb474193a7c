"""The email that tells of a scan's new clusters, or of its end."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row

from surveillance.alerts.bias_section import add_bias_checks
from surveillance.alerts.letter import Letter, monitor_link
from surveillance.alerts.service_letters import data_warnings, how_to_take
from surveillance.reporting import numbers, words
from surveillance.reporting.masking import Masking
from surveillance.reporting.repeats import listed
from surveillance.reporting.scan import words as scan_words
from surveillance.reporting.scan.view import ScanView
from surveillance.store.monitors import SCAN_TEST

_MOST_DESCRIBED = 10


def scan_letter(
    record: ScanView, notices: Sequence[Row[Any]], masking: Masking, root: str, in_browser: bool
) -> Letter:
    scan, status = record.scan, record.status
    told = {notice.details["look"] for notice in notices if notice.kind == "decision"}
    opened = [signal for signal in status.signals if signal.look in told]
    if opened:
        nodes = listed([record.finding(signal)["node"] for signal in opened], 3)
        letter = Letter(f"Signal: {scan.name} ({nodes})", f"Safety signal: {scan.name}", "danger")
    else:
        letter = Letter(f"Scan ended: {scan.name}", f"Scan ended: {scan.name}", "warning")
    letter.paragraph(scan.description)
    letter.paragraph(scan_words.method(scan))
    for signal in opened[:_MOST_DESCRIBED]:
        _describe(letter, record, signal, masking)
        if dossier := record.dossier(signal):
            add_bias_checks(letter, dossier, status.row, root)
        if in_browser or signal.state == "detected":
            how_to_take(letter, signal.id, root, in_browser)
    if len(opened) > _MOST_DESCRIBED:
        letter.paragraph(f"{len(opened) - _MOST_DESCRIBED:,} more are on the scan's page.")
    warnings = [text for n in notices if n.kind == "data_warning" for text in data_warnings(n)]
    warnings += [concern["text"] for concern in status.concerns] + status.warnings
    if warnings:
        letter.heading("Data warnings")
        letter.bullets([words.sentence(text) for text in dict.fromkeys(warnings)])
    if opened:
        letter.heading("What this does and does not mean")
        letter.paragraph(scan_words.MEANING)
        letter.paragraph(
            "Have the cases checked against their records, and test the cluster on later doses "
            "with the monitor that the scan's page gives."
        )
    if scan.max_looks in told:
        letter.paragraph(words.explain(status, "ended"))
    letter.link("Open the scan's page", monitor_link(root, status.row.name, status.row.version))
    return letter


def _describe(letter: Letter, record: ScanView, signal: Row[Any], masking: Masking) -> None:
    cluster, look = record.finding(signal, at_its_look=True), record.looks[signal.look - 1]
    shown, boundary = scan_words.figures(cluster, masking), look.steps[SCAN_TEST].upper
    facts = {
        "Within": " › ".join(" ".join(step).strip() for step in cluster["path"]),
        "Found at": f"look {signal.look}, on follow-up that ended by {look.row.end_date}",
        "Events in the window": f"{shown['in_window']} of {shown['events']}",
        "Expected by chance": shown["expected"],
        "Relative risk": shown["relative_risk"],
        "Excess cases": shown["excess"],
        "Statistic / boundary": f"{shown['llr']} / {numbers.statistic(boundary)}",
        "Folded into it": listed([one["node"] for one in cluster["nested"]]),
    }
    letter.heading(f"Signal {signal.id}: {scan_words.title(cluster)}, days {shown['days']}")
    letter.facts([pair for pair in facts.items() if pair[1] not in ("", scan_words.WITHHELD)])
