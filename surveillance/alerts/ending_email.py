"""The email that tells of tests, or a scan, that have ended without a signal."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sqlalchemy import Row

from surveillance.alerts.content import Email, monitor_link
from surveillance.alerts.service_emails import add_data_warnings
from surveillance.alerts.site_section import add_sites
from surveillance.reporting import numbers, words
from surveillance.reporting.absolute_risk import LABEL, AbsoluteRisk
from surveillance.reporting.canvas import render
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor import totals
from surveillance.reporting.monitor.charts import draw_estimate, draw_path
from surveillance.reporting.monitor.protocol_words import question
from surveillance.reporting.monitor.view import MonitorView
from surveillance.reporting.scan.view import ScanView
from surveillance.reporting.scan.words import method
from surveillance.store.status import MonitorStatus, TestStatus


def ending_email(
    view: MonitorView | ScanView,
    title: str,
    notices: Sequence[Row[Any]],
    masking: Masking,
    root: str,
) -> Email:
    status, row = view.status, view.status.row
    page = monitor_link(root, row.name, row.version)
    if isinstance(view, ScanView):
        email = Email(f"Scan ended: {row.name}", f"Scan ended: {row.name}", "warning")
        for text in (row.description, method(view.scan), words.explain(status, "ended")):
            email.paragraph(text)
        add_data_warnings(email, notices, status)
        email.link("Open the scan's page", page)
        return email
    named = {notice.details["test"] for notice in notices if notice.kind == "decision"}
    tests = [test for test in status.tests.values() if test.name in named]
    shows_harm = "possible_harm" in status.conditions
    email = _headed(title, status, tests)
    email.paragraph(f"Monitor {row.name}." if title == row.description else row.description)
    email.paragraph(question(view.monitor))
    email.heading("What happened")
    for test in tests:
        email.paragraph(_what_happened(view, test))
    if shows_harm:
        email.paragraph(words.explain(status, "possible_harm"))
    add_data_warnings(email, notices, status)
    email.facts(_evidence(view, masking))
    email.link("Open the monitor's page", page)
    add_sites(email, view.sites)
    for test in tests:
        email.chart(f"{test.label} by look", render(partial(draw_path, view, test.name), "png"))
    if shows_harm:
        email.chart("Relative incidence over time", render(partial(draw_estimate, view), "png"))
    _what_follows(email, status, [one for one in tests or status.tests.values() if one.ended])
    return email


def _headed(name: str, status: MonitorStatus, tests: list[TestStatus]) -> Email:
    labels = ", ".join(test.label for test in tests)
    unsure = ", ".join(test.label for test in tests if test.state == "inconclusive")
    if "possible_harm" in status.conditions or not tests:
        lead = "Inconclusive, and possible harm" if unsure else "Possible harm"
        subject = f"{lead}: {name} (its tests have ended)"
        return Email(subject, f"Possible harm, and no test is running: {name}", "danger")
    if unsure == labels:
        subject = f"Inconclusive: {name} ({labels})"
        return Email(subject, f"Test ended without an answer: {name}", "warning")
    sure = ", ".join(test.label for test in tests if test.rules_out)
    subject = f"No signal: {name} ({sure})" + (f"; inconclusive ({unsure})" if unsure else "")
    return Email(subject, f"Test ended with no signal: {name}")


def _what_happened(view: MonitorView, test: TestStatus) -> str:
    assert test.step and test.look
    look, step = view.rows[test.look - 1], test.step
    why = "it reached its planned number of events"
    if step.lower is not None:
        why = (
            f"its statistic was {numbers.statistic(step.statistic)}, below the lower boundary of "
            f"{numbers.statistic(step.lower)}"
        )
    how = "with no signal" if test.rules_out else "inconclusively"
    when = f"at look {look.number} ({look.start_date} to {look.end_date})"
    return f"The {test.label} ended {how} {when}: {why}."


def _evidence(view: MonitorView, masking: Masking) -> list[tuple[str, str]]:
    status, last = view.status, view.rows[-1]
    total = totals.alone(view.monitor.accumulation.counted(view.rows), masking)
    events, observed = (numbers.count(masking.shown(n)) for n in (total.events, total.in_window))
    if total.expected is not None:
        observed += f", against {total.expected:,.1f} expected without an effect"
    looks = numbers.counted(len(view.looks), "look")
    reach = f", to {status.data_through}" if status.data_through else ""
    estimate = f"{words.estimate(last)}: a 95% confidence interval, {words.interval_meaning(last)}"
    return [
        ("All data so far", f"{events} events in {looks}{reach}"),
        ("Events in the window", observed),
        ("Relative incidence", estimate),
        (LABEL, str(AbsoluteRisk.of(status, masking).figure(status.points_to_harm))),
    ]


def _what_follows(email: Email, status: MonitorStatus, ended: Sequence[TestStatus]) -> None:
    email.heading("What this does and does not mean")
    shows_harm = "possible_harm" in status.conditions
    if shows_harm:
        email.paragraph(
            "This estimate is not the result of a test: it makes no allowance for repeated "
            "looks, and has had no bias check. But no test is left that could raise a signal."
        )
    for test in ended:
        email.paragraph(words.ending(status, test))
    if not shows_harm and any(test.rules_out for test in ended):
        email.paragraph(
            "This does not show that the exposure is safe. A smaller increase, one outside the "
            "window, or one that begins later is not ruled out."
        )
    email.heading("What to do next")
    running = " and the ".join(test.label for test in status.tests.values() if not test.ended)
    if status.open_signals:
        email.paragraph(f"A signal is still open. {words.explain(status, 'signal')}")
    elif shows_harm:
        email.paragraph(
            "Review it as you would a signal. To keep watching, raise the monitor's version, with "
            "a CUSUM. For the bias checks, run “surveil report” with the monitor's name."
        )
    elif "inconclusive" in status.conditions:
        email.paragraph(
            "Check that the codes match, and that the monitor did not start long before the first "
            "exposure. Then raise its version, with a later start or a larger planned number."
            + (f" Still watching: the {running}." if running else "")
        )
    elif running:
        email.paragraph(f"Nothing is needed. Still watching: the {running}.")
    else:
        email.paragraph(
            "No test of this monitor is running any more. To keep watching, add a CUSUM and "
            "raise the monitor's version."
        )
