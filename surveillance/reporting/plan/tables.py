"""A plan as sentences and tables."""

import math
from collections.abc import Iterator

from surveillance.protocol.calendar import Length
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.reporting import numbers
from surveillance.reporting.sections import Section
from surveillance.simulation.plan.results import IntervalPlan, Plan, Simulated, TestPlan


def introduction(plan: Plan) -> str:
    basis = plan.assumptions
    if basis["from"] == "history":
        origin = f"the source's history from {basis['first_day']} to {basis['last_day']}"
    else:
        stated = (f"{key} = {value}" for key, value in basis.items() if key != "from")
        origin = f"the assumptions {', '.join(stated)}"
    return (
        f"{numbers.counted(plan.looks, 'look')} in {plan.years:.3g} years, simulated from {origin}."
        f"\nWithout an effect, a look has {_events(plan.events_per_look)} events, "
        f"{_events(plan.expected_in_window)} of them in the window. "
        "± is one Monte Carlo standard error; a true RI of 1 is no effect."
    )


def sections(plan: Plan) -> Iterator[Section]:
    for test, result in plan.tests.items():
        yield _test_section(test, result)
    if plan.other_intervals:
        yield _interval_section(plan)


def _test_section(test: str, plan: TestPlan) -> Section:
    title = f"{TEST_LABELS[test]}: {_boundary(test, plan)}; {plan.runs:,} runs"
    if test == "cusum":
        headers = ["True RI>", "Signal>", "Run length, looks>", "Run length, years>"]
        rows = [
            [
                f"{p.ri:g}",
                percentage(p.signal),
                _time(p.run_length_looks),
                _time(p.run_length_years),
            ]
            for p in plan.by_ri
        ]
        return Section(title, headers, rows)
    headers = ["True RI>", "Signal>", "No signal>", "Undecided>", "Years to decide>"]
    rows = [
        [
            f"{p.ri:g}",
            *map(percentage, (p.signal, p.no_signal, p.undecided)),
            _time(p.years_to_decision),
            *([percentage(p.signal_ever)] if p.signal_ever else []),
        ]
        for p in plan.by_ri
    ]
    return Section(title, headers + (["Signal ever>"] if test == "sprt" else []), rows)


def _boundary(test: str, plan: TestPlan) -> str:
    rule = plan.boundaries
    if "max_expected" in rule:
        return f"alpha {rule['alpha']:g} over {rule['max_expected']:g} expected in the window"
    if test == "maxsprt":
        return f"alpha {rule['alpha']:g} over {numbers.counted(rule['max_events'], 'event')}"
    text = f"signals {'above' if test == 'sprt' else 'at'} {numbers.statistic(rule['upper'])}"
    text += " (calibrated)" if "calibration" in rule else ""
    return text + (f", ends below {numbers.statistic(rule['lower'])}" if test == "sprt" else "")


def by_length(plan: Plan) -> list[IntervalPlan]:
    intervals = [plan, *plan.other_intervals]
    return sorted(intervals, key=lambda one: Length.parse(one.interval).mean_days)


def _interval_section(plan: Plan) -> Section:
    rows = []
    for test in plan.tests:
        for one in by_length(plan):
            result = one.tests[test]
            null, harm = result.at(1.0), result.at(result.sought_ri)
            rows.append(
                [
                    f"{TEST_LABELS[test]}, RI {result.sought_ri:g}",
                    one.interval + (" *" if one is plan else ""),
                    f"{one.years:.3g}",
                    percentage(null.signal),
                    percentage(harm.signal),
                    _time(harm.years_to_decision),
                ]
            )
    headers = ["Test", "Interval", "Years>", "False signal>", "Power>", "Years to decide>"]
    return Section("Interval lengths (* as configured)", headers, rows)


def _events(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"


def percentage(figure: Simulated) -> str:
    decimals = _decimals(100 * figure.se, least=1)
    return f"{100 * figure.value:.{decimals}f}% ± {100 * figure.se:.{decimals}f}"


def _time(figure: Simulated | None) -> str:
    if figure is None or math.isnan(figure.value):
        return "–"
    if figure.value > 1e6:
        return "over a million"
    if math.isnan(figure.se):
        return f"{figure.value:,.1f}"
    decimals = _decimals(figure.se, least=0)
    return f"{figure.value:,.{decimals}f} ± {figure.se:,.{decimals}f}"


def _decimals(error: float, least: int) -> int:
    """Return the decimals that show the standard error's first digit, up to two."""
    return max(least, 0 if error >= 0.95 else 1 if error >= 0.095 else 2)
