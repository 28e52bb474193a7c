"""The closing sections of an email about tests that ended without a signal."""

from collections.abc import Sequence

from surveillance.alerts.letter import Letter
from surveillance.reporting import words
from surveillance.store.status import MonitorStatus, TestStatus


def after_an_ending(letter: Letter, status: MonitorStatus, ended: Sequence[TestStatus]) -> None:
    letter.heading("What this does and does not mean")
    shows_harm = "possible_harm" in status.conditions
    if shows_harm:
        letter.paragraph(
            "No test stands behind this estimate: it makes no allowance for repeated looks, and "
            "has had no bias check. But no test is left that could raise a signal."
        )
    for test in ended:
        letter.paragraph(words.ending(status, test))
    if not shows_harm and any(test.rules_out for test in ended):
        letter.paragraph(
            "This does not show that the exposure is safe. A smaller increase, one outside the "
            "window, or one that begins later is not ruled out."
        )
    letter.heading("What to do next")
    running = " and the ".join(test.label for test in status.tests.values() if not test.ended)
    if status.open_signals:
        letter.paragraph(f"A signal is still open. {words.explain(status, 'signal')}")
    elif shows_harm:
        letter.paragraph(
            "Review it as you would a signal. To keep watching, raise the monitor's version, with "
            "a CUSUM. For the bias checks, run “surveil report” with the monitor's name."
        )
    elif "inconclusive" in status.conditions:
        letter.paragraph(
            "Check that the codes match, and that the monitor did not start long before the first "
            "exposure. Then raise its version, with a later start or a larger planned number."
            + f" Still watching: the {running}."
            * bool(running)
        )
    elif running:
        letter.paragraph(f"Nothing is needed. Still watching: the {running}.")
    else:
        letter.paragraph(
            "No test of this monitor is running any more. To keep watching, add a CUSUM and "
            "raise the monitor's version."
        )
