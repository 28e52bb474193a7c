"""The email that tells of one monitor's decisions: one look's, or a whole catch-up's."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Row

from surveillance.alerts.bias_section import add_bias_checks
from surveillance.alerts.ending_words import after_an_ending
from surveillance.alerts.letter import Letter, monitor_link
from surveillance.alerts.service_letters import data_warnings, how_to_take
from surveillance.alerts.site_section import add_sites
from surveillance.reporting import numbers, words
from surveillance.reporting.canvas import render
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor import totals
from surveillance.reporting.monitor.charts import draw_estimate, draw_path
from surveillance.reporting.monitor.protocol_words import question
from surveillance.reporting.monitor.view import MonitorView
from surveillance.reporting.repeats import listed
from surveillance.sequential.steps import Step
from surveillance.store.findings import Finding
from surveillance.store.records import LookRecord
from surveillance.store.status import MonitorStatus, TestStatus


class _Decided(NamedTuple):
    look: LookRecord
    test: TestStatus
    step: Step


def decision_letter(
    report: MonitorView,
    notices: Sequence[Row[Any]],
    masking: Masking,
    root: str,
    related: Sequence[str],
    in_browser: bool,
) -> Letter:
    """`related` are the other monitors of this outcome and exposure that have an open signal."""
    decided = []
    for notice in notices:
        if notice.kind == "decision":
            look, test = report.looks[notice.details["look"] - 1], notice.details["test"]
            decided.append(_Decided(look.row, report.status.tests[test], look.steps[test]))
    crossings = [one for one in decided if one.step.decision == "signal"]
    monitor = report.monitor
    named = {one.test.name for one in crossings or decided}
    tests = {name: test.label for name, test in report.status.tests.items() if name in named}
    letter = _headed(report.status, [report.status.tests[name] for name in tests], bool(crossings))
    letter.paragraph(monitor.description)
    letter.paragraph(question(monitor))
    letter.heading("What happened")
    for test in dict.fromkeys(one.test.name for one in (*crossings, *decided)):
        letter.paragraph(_what_happened([one for one in decided if one.test.name == test]))
    if not crossings and "possible_harm" in report.status.conditions:
        letter.paragraph(words.explain(report.status, "possible_harm"))
    if related:
        letter.paragraph(f"The same outcome and exposure have an open signal in {listed(related)}.")
    warned = [notice for notice in notices if notice.kind == "data_warning"]
    letter.bullets([f"Data warning: {text}" for one in warned for text in data_warnings(one)])
    letter.facts(_evidence(report, masking))
    letter.link("Open the monitor's page", monitor_link(root, monitor.name, monitor.version))
    add_sites(letter, report)
    signals = _signals_of(report, crossings)
    _bias_checks(letter, report, signals, root)
    for test, label in tests.items():
        letter.chart(f"{label} by look", render(partial(draw_path, report, test), "png"))
    if not crossings and "possible_harm" in report.status.conditions:
        letter.chart("Relative incidence over time", render(partial(draw_estimate, report), "png"))
    if crossings:
        found = [one for one in report.status.findings if any(s in signals for s in one.signals)]
        _after_a_signal(letter, found[-1], root, in_browser, bool(report.sites))
    else:
        ended = [one.test for one in decided] or list(report.status.tests.values())
        after_an_ending(letter, report.status, [test for test in ended if test.ended])
    return letter


def _headed(status: MonitorStatus, tests: list[TestStatus], has_crossed: bool) -> Letter:
    name, labels = status.row.name, ", ".join(test.label for test in tests)
    if has_crossed:
        return Letter(f"Signal: {name} ({labels})", f"Safety signal: {name}", "danger")
    unsure = ", ".join(test.label for test in tests if test.state == "inconclusive")
    if "possible_harm" in status.conditions or not tests:
        lead = "Inconclusive, and possible harm" if unsure else "Possible harm"
        subject = f"{lead}: {name} (its tests have ended)"
        return Letter(subject, f"Possible harm, and no test is running: {name}", "danger")
    if unsure == labels:
        subject = f"Inconclusive: {name} ({labels})"
        return Letter(subject, f"Test ended without an answer: {name}", "warning")
    sure = ", ".join(test.label for test in tests if test.rules_out)
    subject = f"No signal: {name} ({sure})" + f"; inconclusive ({unsure})" * bool(unsure)
    return Letter(subject, f"Test ended with no signal: {name}")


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
        how = "with no signal" if test.rules_out else "inconclusively"
        return f"The {test.label} ended {how} {when}: {why}."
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


def _evidence(report: MonitorView, masking: Masking) -> list[tuple[str, str]]:
    total, last = (
        totals.alone(report.monitor.accumulation.counted(report.rows), masking),
        report.looks[-1].row,
    )
    events, observed = (numbers.count(masking.shown(n)) for n in (total.events, total.in_window))
    if total.expected is not None:
        observed += f", against {total.expected:,.1f} expected without an effect"
    looks, reach = numbers.counted(len(report.looks), "look"), report.status.data_through
    return [
        ("All data so far", f"{events} events in {looks}" + f", to {reach}" * bool(reach)),
        ("Events in the window", observed),
        (
            "Relative incidence",
            f"{words.estimate(last)}: a 95% interval, {words.interval_meaning(last)}",
        ),
    ]


def _signals_of(report: MonitorView, crossings: list[_Decided]) -> list[Row[Any]]:
    crossed = {(one.test.name, one.look.number) for one in crossings}
    return [
        signal
        for signal in report.status.signals
        if any((signal.test, step.look) in crossed for step in report.signal_steps[signal.id])
    ]


def _bias_checks(letter: Letter, report: MonitorView, signals: list[Row[Any]], root: str) -> None:
    wanted = [d for d in report.dossiers if d.look in {signal.look for signal in signals}]
    if not wanted:
        return
    dossier = ([d for d in wanted if d.verdicts] or wanted)[-1]
    add_bias_checks(letter, dossier, report.status.row, root)


def _after_a_signal(
    letter: Letter, finding: Finding, root: str, in_browser: bool, is_hub: bool
) -> None:
    letter.heading("What this does and does not mean")
    letter.paragraph(
        "More events fell in the window than chance readily explains. That is a reason to look "
        "closer, not proof that the exposure causes the outcome. Chance, errors in the records, or "
        "an event that changes who is exposed can also produce a signal, and an estimate taken "
        "at the moment of a signal tends to be too high. Its interval holds however long the "
        "looks go on, which makes it wider than the test needs: it can include 1 at a signal."
    )
    letter.heading("What to do next")
    letter.bullets(
        [
            "Read the dossier: do the bias checks pass, and do other methods agree?",
            "Ask the sites to check their cases against the records."
            if is_hub
            else "Have the cases checked against their records. The operator can list them with "
            f"“surveil signal cases {finding.id} -o cases.xlsx”.",
            "Record who is reviewing the signal, and later whether it is confirmed or refuted.",
        ]
    )
    if finding.state != "detected":
        letter.paragraph(f"Signal {finding.id} is {words.finding_state(finding).lower()}.")
    if in_browser or finding.state == "detected":
        how_to_take(letter, finding.lead.id, root, in_browser)
