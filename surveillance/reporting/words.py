"""States and results in words, the same on the command line, in pages and in emails."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from sqlalchemy import Row

from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.reporting import numbers
from surveillance.store.findings import Finding
from surveillance.store.monitors import SCAN_TEST
from surveillance.store.records import TOO_FEW, LookRecord
from surveillance.store.signals import is_of_scan
from surveillance.store.status import MonitorStatus, TestStatus


class Badge(NamedTuple):
    label: str
    symbol: str  # so that no state is told by colour alone
    tone: str


STATES = {
    "signal": Badge("Open signal", "▲", "danger"),
    "failing": Badge("Failing", "✕", "warning"),
    "overdue": Badge("Overdue", "!", "warning"),
    "restated": Badge("Signal on restated data", "△", "warning"),
    "inconclusive": Badge("Inconclusive", "?", "warning"),
    "possible_harm": Badge("Possible harm", "△", "danger"),
    "data_warning": Badge("Data warning", "!", "warning"),
    "no_data": Badge("No usable data", "?", "warning"),
    "waiting": Badge("Waiting for data", "…", "neutral"),
    "confirmed": Badge("Signal confirmed, closed", "■", "danger"),
    "not_started": Badge("No look yet", "○", "neutral"),
    "no_new_doses": Badge("No new doses", "…", "neutral"),
    "monitoring": Badge("Monitoring", "●", "calm"),
    "ended": Badge("Ended", "■", "neutral"),
    "withdrawn": Badge("Withdrawn", "–", "neutral"),
    "retired": Badge("Retired", "–", "neutral"),
}
SIGNAL_STATES = {
    "detected": "Detected",
    "under_review": "Under review",
    "confirmed": "Confirmed",
    "refuted": "Refuted",
    "closed": "Closed",
}
KNOWN = Badge("Known", "✓", "neutral")
_NOTES = {
    "comment": "Comment",
    "cases": "Cases listed",
    "dossier": "Dossier after chart review",
    "reopened": "Reopened",
    "known": "Marked as known",
    "not_known": "No longer known",
}
AFTER_A_CAMPAIGN = (
    "If doses are still being given, their feed has stopped or their code has changed. If not, "
    "let the looks go on until the last windows have ended and their records are in."
)
DECISIONS = {"continue": "continue", "signal": "signal", "no_signal": "no signal"}
CHECK_STATES = {
    "pass": Badge("Passed", "✓", "calm"),
    "fail": Badge("Failed", "✕", "danger"),
    "not_evaluated": Badge("Not evaluated", "–", "neutral"),
}
_OF_SCANS = {
    "no_data": "No look so far holds an event, so nothing was scanned. This does not show safety.",
    "inconclusive": "The scan has ended without an event to scan. This does not show safety.",
    "ended": (
        "The scan has taken its last look, so no further signal can come. Silence does not show "
        "safety. To go on watching, give it a new version and a later start."
    ),
    "monitoring": "No signal is open. The scan goes on at each look.",
}


def sentence(message: str) -> str:
    return message[0].upper() + message[1:] + ("." if message[-1] not in ".?" else "")


def capitalised(text: str) -> str:
    """Capitalise a text, unless it begins with a name such as "mRNA"."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def explain(status: MonitorStatus, condition: str) -> str:
    row = status.row
    if status.row.is_scan and condition in _OF_SCANS:
        return _OF_SCANS[condition]
    match condition:
        case "signal":
            return " ".join(signal_sentence(signal) for signal in status.open_signals)
        case "failing" if row.refused:
            return f"It is not run: {row.refused}"
        case "failing":
            return f"Failing since {row.failing_since:%Y-%m-%d %H:%M} UTC: {row.error}"
        case "overdue":
            return f"Look {row.looks_taken + 1} has been due since {row.next_due}."
        case "restated":
            return "On today's data a test would have signalled; as first read, it did not."
        case "inconclusive":
            return " ".join(_endings(status)) or (
                "The study period ended before the data could rule out a relative incidence of "
                f"{status.sought:.3g}. This does not show safety."
            )
        case "possible_harm" if last := status.last_look:
            return (
                "No test is running any more, but the pooled relative incidence is now "
                f"{with_limits(last.ri, last.ri_low, last.ri_high)}, before allowing for repeated "
                "looks. Review it as you would a signal."
            )
        case "data_warning":
            texts = [concern["text"] for concern in status.concerns]
            if status.last_look and status.last_look.too_few_events:
                texts.append(f"Look {row.looks_taken} {TOO_FEW} Check the data feed.")
            return " ".join(texts)
        case "no_data":
            return (
                "No look so far holds information on the tested window. This does not show safety."
            )
        case "waiting" if row.waiting_for:
            return sentence(row.waiting_for)
        case "confirmed":
            return "A signal was confirmed on review, and has been closed."
        case "not_started":
            return f"The first look is due on {row.next_due}."
        case "no_new_doses":
            return " ".join([*(one["text"] for one in status.campaign_ends), AFTER_A_CAMPAIGN])
        case "ended":
            over = "Its tests or its study period have ended, so no further signal can come."
            return " ".join([over, *([] if status.has_problem else _endings(status))])
        case "withdrawn":
            return (
                f"Withdrawn on {row.withdrawn_at:%Y-%m-%d} as made in error. Its history is kept."
            )
        case "retired":
            return f"Retired on {row.retired_at:%Y-%m-%d}. Its history is kept."
    ends = (one["text"] for one in status.campaign_ends)
    return " ".join(["No signal is open. The tests go on at each look.", *_endings(status), *ends])


def _endings(status: MonitorStatus) -> list[str]:
    tests = status.tests.values()
    return [ending(status, test) for test in tests if test.state in ("no_signal", "inconclusive")]


def ending(status: MonitorStatus, test: TestStatus) -> str:
    """Say what a test that ended without a signal has shown."""
    if test.rules_out:
        return (
            f"The {test.label} ended at look {test.look}, and the data to then speak against a "
            f"relative incidence of {test.rules_out:.3g} or more."
        )
    lack = f"with too little information to rule out a relative incidence of {status.sought:.3g}"
    if test.pointed_to_harm:
        lack = "while the estimate pointed to an increase"
    return f"The {test.label} ended at look {test.look} {lack}. This does not show safety."


def data_reach(status: MonitorStatus) -> str:
    """Return the last day of the data, never later than the source's newest event."""
    return str(status.data_through or "no event yet")


def label_of(test: str) -> str:
    """Return the display name of a test, or of a scan's cluster."""
    return TEST_LABELS.get(test) or test.removeprefix(f"{SCAN_TEST}: ")


def signal_label(signal: Row[Any]) -> str:
    return label_of(signal.test)


def signal_sentence(signal: Row[Any]) -> str:
    if is_of_scan(signal):
        return (
            f"The scan found {signal_label(signal)}, at its look to {signal.end_date} "
            f"(signal {signal.id}, {SIGNAL_STATES[signal.state].lower()})."
        )
    again = {1: "", 2: ", and once since"}.get(
        signal.crossings, f", and {signal.crossings - 1} times since"
    )
    return (
        f"The {TEST_LABELS[signal.test]} crossed in the interval to {signal.end_date}{again} "
        f"(signal {signal.id}, {SIGNAL_STATES[signal.state].lower()})."
    )


def finding_title(finding: Finding) -> str:
    crossed = (f"{signal_label(signal)} at look {signal.look}" for signal in finding.signals)
    return f"Finding {finding.id} · {', '.join(crossed)}"


def finding_state(finding: Finding) -> str:
    return SIGNAL_STATES[finding.state] + (
        f" as {finding.verdict}" if finding.state == "closed" else ""
    )


def finding_badge(finding: Finding) -> Badge:
    tone = "neutral" if finding.verdict == "refuted" else "danger"
    return Badge(finding_state(finding), "■" if finding.state == "closed" else "▲", tone)


def step_event(step: Row[Any]) -> str:
    """Return the label of an entry in a signal's audit log."""
    return f"Look {step.look}" if step.look else _NOTES.get(step.kind, SIGNAL_STATES[step.state])


def position(test: TestStatus) -> str:
    """Say where a test stands against its boundary."""
    if test.step is None:
        return "no look yet"
    if test.step.decision == "signal":
        return f"signalled at look {test.look}"
    if test.step.decision == "no_signal":
        return f"{'no signal' if test.is_answer else 'inconclusive'}, ended at look {test.look}"
    if test.distance is None:
        return "no boundary at its last look"
    if test.name == SCAN_TEST and test.distance < 0:
        return "above its boundary, in a cluster that is known or has signalled"
    return f"{numbers.statistic(test.distance)} below its boundary"


def estimate(look: LookRecord | None) -> str:
    """Format the bias-adjusted relative incidence with its 95% confidence sequence."""
    return with_limits(*shown_estimate(look)) if look else "–"


def shown_estimate(look: LookRecord) -> tuple[float | None, float, float]:
    """Return the bias-adjusted estimate and limits, or the pooled ones in a look of format 0001."""
    if look.estimate_low is None or look.estimate_high is None:
        return look.ri, look.ri_low, look.ri_high
    return look.estimate, look.estimate_low, look.estimate_high


def interval_meaning(look: LookRecord) -> str:
    if look.estimate_low is None:
        return "not corrected for repeated looks"
    return "allowing for repeated looks"


def with_limits(ri: float | None, low: float, high: float) -> str:
    return "–" if ri is None else f"{numbers.ratio(ri)} ({numbers.interval(low, high)})"


def alternative(test: TestStatus) -> str:
    """Format the relative incidence that a test is designed to detect."""
    return f"{math.exp(test.boundaries['log_ri']):.3g}"


def difference_sentences(differences: list[dict[str, Any]]) -> list[str]:
    """Describe how a restatement's decisions differ from those recorded, test by test."""
    outcomes = {"continue": "no decision", "signal": "a signal", "no_signal": "“no signal”"}
    looks = defaultdict(list)
    for one in differences:
        looks[one["test"], one["recorded"], one["restated"]].append(str(one["look"]))
    return [
        f"{label_of(test)}, look{'s' if len(some) > 1 else ''} {', '.join(some)}: "
        f"{outcomes[recorded]} was recorded; today's data give {outcomes[restated]}."
        for (test, recorded, restated), some in looks.items()
    ]
