"""The email that tells of one monitor's decisions: one look's, or a whole catch-up's."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Row

from surveillance.alerts.letter import Letter, monitor_link
from surveillance.reporting import numbers, words
from surveillance.reporting.canvas import render
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor.charts import draw_path
from surveillance.reporting.monitor.protocol_words import question
from surveillance.reporting.monitor.report import MonitorReport
from surveillance.sequential.steps import Step
from surveillance.store.status import TestStatus


class _Decided(NamedTuple):
    look: Row[Any]
    test: TestStatus
    step: Step


def decision_letter(
    report: MonitorReport, notices: Sequence[Row[Any]], masking: Masking, root: str
) -> Letter:
    decided = []
    for notice in notices:
        if notice.kind == "decision":
            look, test = report.looks[notice.details["look"] - 1], notice.details["test"]
            decided.append(_Decided(look.row, report.status.tests[test], look.steps[test]))
    crossings = [one for one in decided if one.step.decision == "signal"]
    monitor = report.monitor
    named = {one.test.name for one in crossings or decided}
    tests = {name: test.label for name, test in report.status.tests.items() if name in named}
    verdict = "Signal" if crossings else "No signal"
    letter = Letter(
        f"{verdict}: {monitor.name} ({', '.join(tests.values())})",
        f"{'Safety signal' if crossings else 'Test ended with no signal'}: {monitor.name}",
        "danger" if crossings else "neutral",
    )
    letter.paragraph(monitor.description)
    letter.paragraph(question(monitor))
    letter.heading("What happened")
    for test in dict.fromkeys(one.test.name for one in (*crossings, *decided)):
        letter.paragraph(_what_happened([one for one in decided if one.test.name == test]))
    letter.bullets(
        [
            f"Data warning: look {notice.details['look']} {words.TOO_FEW}"
            for notice in notices
            if notice.kind == "data_warning"
        ]
    )
    letter.facts(_evidence(report, masking))
    letter.link("Open the monitor's page", monitor_link(root, monitor.name, monitor.version))
    signals = _signals_of(report, crossings)
    _bias_checks(letter, report, signals, root)
    for test, label in tests.items():
        letter.chart(f"{label} by look", render(partial(draw_path, report, test), "png"))
    if crossings:
        _after_a_signal(letter, signals)
    else:
        _after_no_signal(letter, report, decided)
    return letter


def _what_happened(of_test: list[_Decided]) -> str:
    (look, test, step), later = of_test[0], of_test[1:]
    when = f"at look {look.number} ({look.start_date} to {look.end_date})"
    reached = f"its statistic was {numbers.statistic(step.statistic)}"
    if step.decision == "no_signal":
        why = (
            "it reached its planned number of events"
            if step.lower is None
            else f"{reached}, below the lower boundary of {numbers.statistic(step.lower)}"
        )
        return f"The {test.label} ended with no signal {when}: {why}."
    text = (
        f"The {test.label} crossed its signal boundary {when}: {reached}, against a boundary of "
        f"{numbers.statistic(step.upper)}."
    )
    if later:
        latest = later[-1].look
        text += (
            f" It crossed {numbers.counted(len(later), 'more time')}, last at look "
            f"{latest.number} (to {latest.end_date})."
        )
    return text


def _evidence(report: MonitorReport, masking: Masking) -> list[tuple[str, str]]:
    row, last = report.status.row, report.looks[-1].row
    observed = masking.text(row.events_in_window)
    if not masking.hides(row.events_in_window) and not masking.hides(row.events):
        observed += f", against {report.expected_in_window:,.1f} expected without an effect"
    looks = numbers.counted(row.looks_taken, "look")
    return [
        ("All data so far", f"{masking.text(row.events)} events in {looks}, to {last.end_date}"),
        ("Events in the window", observed),
        (
            "Relative incidence",
            f"{words.estimate(last)}: a 95% interval, not corrected for stopping",
        ),
    ]


def _signals_of(report: MonitorReport, crossings: list[_Decided]) -> list[Row[Any]]:
    crossed = {(one.test.name, one.look.number) for one in crossings}
    return [
        signal
        for signal in report.status.signals
        if any((signal.test, step.look) in crossed for step in report.signal_steps[signal.id])
    ]


def _bias_checks(letter: Letter, report: MonitorReport, signals: list[Row[Any]], root: str) -> None:
    wanted = [d for d in report.dossiers if d.look in {signal.look for signal in signals}]
    if not wanted:
        return
    dossier = ([d for d in wanted if d.verdicts] or wanted)[-1]
    letter.heading(f"Bias checks, on the data to look {dossier.look}")
    if verdicts := dossier.verdicts:
        letter.paragraph(verdicts["headline"])
        checks = list(verdicts["diagnostics"].values())
        facts = [(f"Failed: {c['title']}", c["summary"]) for c in checks if c["status"] == "fail"]
        for state in ("pass", "not_evaluated"):
            if titles := [check["title"] for check in checks if check["status"] == state]:
                facts.append((words.CHECK_STATES[state].label, "; ".join(titles)))
        if verdicts["calibration"]:
            facts.append(("Negative controls", verdicts["calibration"]))
        letter.facts(facts)
    else:
        state = f"failed ({dossier.error})" if dossier.error else "are not finished"
        letter.paragraph(f"The checks {state}. The link will show them once they are done.")
    name, version = report.monitor.name, report.monitor.version
    letter.link("Read the dossier", monitor_link(root, name, version, f"/dossiers/{dossier.look}"))


def _after_a_signal(letter: Letter, signals: list[Row[Any]]) -> None:
    letter.heading("What this does and does not mean")
    letter.paragraph(
        "More events fell in the window than chance readily explains. That is a reason to look "
        "closer, not proof that the exposure causes the outcome. Chance, errors in the records, or "
        "an event that changes who is exposed can also produce a signal, and an estimate taken "
        "at the moment of a signal tends to be too high."
    )
    letter.heading("What to do next")
    letter.bullets(
        [
            "Read the dossier: do the bias checks pass, and do other methods agree?",
            "Have the cases in the window checked against their records.",
            "Record who is reviewing the signal, and later whether it is confirmed or refuted.",
        ]
    )
    for signal in signals:
        if signal.state == "detected":
            letter.command(f'surveil signal set {signal.id} under_review --why "…"')
        else:
            letter.paragraph(f"Signal {signal.id} is {words.SIGNAL_STATES[signal.state].lower()}.")


def _after_no_signal(letter: Letter, report: MonitorReport, decided: list[_Decided]) -> None:
    letter.heading("What this does and does not mean")
    for test in (one.test for one in decided):
        if "log_ri" in test.boundaries:
            letter.paragraph(
                f"The data speak against a relative incidence as high as {words.alternative(test)}."
            )
    letter.paragraph(
        "This does not show that the exposure is safe. A smaller increase, one outside the "
        "window, or one that begins later is not ruled out."
    )
    letter.heading("What to do next")
    running = [test.label for test in report.status.tests.values() if not test.ended]
    if report.status.open_signals:
        letter.paragraph(f"A signal is still open. {words.explain(report.status, 'signal')}")
    elif running:
        letter.paragraph(f"Nothing is needed. Still watching: the {' and the '.join(running)}.")
    else:
        letter.paragraph(
            "No test of this monitor is running any more. To keep watching, add a CUSUM and "
            "raise the monitor's version."
        )
