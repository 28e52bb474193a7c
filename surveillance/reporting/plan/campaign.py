"""A campaign's plan as sentences and tables."""

import math
from collections.abc import Iterator

from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.reporting import numbers
from surveillance.reporting.plan.tables import percentage
from surveillance.reporting.sections import Section
from surveillance.simulation.campaign.comparison import CampaignPlan, KindPlan, Timing

_DESIGNS = {"sccs": "SCCS", "scri": "SCRI", "concurrent": "Concurrent"}


def introduction(plan: CampaignPlan) -> str:
    campaign = plan.campaign
    day, share = campaign["uptake"][-1]
    doses = numbers.counted(len(campaign.get("dose_gaps_days", ())) + 1, "dose")
    return (
        f"{campaign['population']:,} people with {campaign['events_per_100k']:g} events per "
        f"100,000 a year; {share:.0%} begin a course of {doses} by day {day}.\n"
        f"Without an effect, {plan.max_expected:g} events fall in the window: the suggested "
        "max_expected, which the other kinds of look use.\n"
        f"{plan.runs:,} runs; ± is one Monte Carlo standard error; a true RI of 1 is no effect."
    )


def kind_name(kind: KindPlan) -> str:
    parts = [_DESIGNS[kind.kind], f"{kind.looks} looks every {kind.interval.removeprefix('1 ')}"]
    parts += [f"{kind.baseline_days} baseline days"] if kind.baseline_days else []
    for first, last in kind.control_days:
        parts.append(f"control from day {first} {'on' if last == 'forever' else f'to {last}'}")
    return ", ".join(parts) + (" *" if kind.configured else "")


def sections(plan: CampaignPlan) -> Iterator[Section]:
    headers = ["Kind of look (* as configured)", "Signal>", "Median day>", "Doses given by then>"]
    for test, timings in plan.kinds[0].tests.items():
        for column, timing in enumerate(timings):
            rows = [[kind_name(k), *_cells(k.tests[test][column])] for k in plan.kinds]
            title = f"{TEST_LABELS[test]}, true RI {timing.ri:g}"
            if timing.ri == 1:
                yield Section(f"{title}: false signals", headers[:2], [row[:2] for row in rows])
            else:
                yield Section(title, headers, rows)


def _cells(timing: Timing) -> list[str]:
    if math.isnan(timing.median_day):
        return [percentage(timing.signal), "never", "–"]
    return [percentage(timing.signal), f"{timing.median_day:,}", f"{timing.doses_given:.0%}"]
