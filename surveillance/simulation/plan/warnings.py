"""Say where a plan shows that a design cannot work, and why."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from surveillance.protocol.monitor import Monitor
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.sequential.randomness import stream
from surveillance.simulation.plan.results import IntervalPlan, Simulated, TestPlan
from surveillance.simulation.pool import CasePool

_HOPELESS_POWER, _ENOUGH_POWER = 0.5, 0.8  # within the plan's years
_STANDARD_ERRORS = 3
_BADLY_SHORT = 0.5  # of the evidence that the same events could give


def plan_warnings(
    monitor: Monitor, pool: CasePool, own: IntervalPlan, others: Sequence[IntervalPlan], seed: int
) -> list[str]:
    warnings = [*_false_signals(monitor, own)]
    power = {test: _power(plan).value for test, plan in own.tests.items()}
    worst = min(power, key=lambda test: power[test] - _power_needed(monitor, test))
    blank, kept = _evidence_kept(pool, own.tests[worst].sought_ri, seed)
    short = _short_interval(own, pool, kept) if monitor.design.kind == "sccs" else ""
    weak = [test for test in power if power[test] < _power_needed(monitor, test)]
    if not weak:
        return [*warnings, short] if short else warnings
    hopeless = short or power[worst] < _HOPELESS_POWER
    sentences = [
        "This design cannot work as configured." if hopeless else "This design lacks power.",
        *(
            f"The {TEST_LABELS[test]} signals a true relative incidence of "
            f"{own.tests[test].sought_ri:g} within {own.years:.3g} years in "
            f"{power[test]:.0%} of runs."
            for test in weak
        ),
        f"Without an effect, a look has {pool.expected_in_window:.2g} events in the window.",
        f"Even with one, {blank:.0%} of looks carry no information." if blank >= 0.2 else "",
        short,
        _badly_sized(monitor, own) if "maxsprt" in weak else "",
        _remedy(own, others, worst),
    ]
    return [*warnings, " ".join(filter(None, sentences))]


def _power_needed(monitor: Monitor, test: str) -> float:
    if test == "sprt" and monitor.sprt:
        return min(_ENOUGH_POWER, 0.9 * (1 - monitor.sprt.beta))
    return _ENOUGH_POWER


def _power(plan: TestPlan) -> Simulated:
    return plan.at(plan.sought_ri).signal


def _false_signals(monitor: Monitor, own: IntervalPlan) -> Iterator[str]:
    why = (
        "Age is tied to both exposure and outcome more closely than the design adjusts for, or "
        "the looks are too small for so many parameters."
    )
    for test, plan in own.tests.items():
        null, label = plan.at(1.0), TEST_LABELS[test]
        if null.run_length_years:
            if null.run_length_years.value < own.years:
                yield (
                    f"The CUSUM gives a false signal every {null.run_length_years.value:.2g} "
                    "years. Set false_alarm_years in place of its threshold."
                )
            continue
        rate, alpha = null.signal_ever or null.signal, getattr(monitor, test).alpha
        if rate.value - _STANDARD_ERRORS * rate.se > alpha / monitor.family_size:
            remedy = "Change the age groups" + (
                ", or set calibrate = true" if test == "sprt" else ""
            )
            yield (
                f"The {label} gives a false signal in {100 * rate.value:.2g}% of runs, above its "
                f"{100 * alpha / monitor.family_size:g}%. {why} {remedy}."
            )


def _evidence_kept(pool: CasePool, ri: float, seed: int) -> tuple[float, float]:
    """Under `ri`: the share of looks that say nothing, and the mean increment over the most it
    could be, μ (ρ log ρ − ρ + 1), which a known expected count μ in the window would give."""
    count = min(50_000, max(200, round(3e5 / pool.work_per_look)))
    increments = pool.log_ratios(pool.draw(count, ri, stream(seed, 3)), [math.log(ri)])
    possible = pool.expected_in_window * (ri * math.log(ri) - ri + 1)
    return float(np.mean(increments == 0)), max(0.0, increments.mean() / possible)


def _short_interval(own: IntervalPlan, pool: CasePool, kept: float) -> str:
    if kept >= _BADLY_SHORT:
        return ""
    groups = " and the time groups" if pool.has_nuisance else ""
    afresh = ", and each look estimates the groups afresh" if pool.has_nuisance else ""
    return (
        f"An interval of {own.interval} is short for the window{groups}: "
        "each case is compared only within its interval"
        f"{afresh}, "
        f"which keeps {kept:.0%} of the evidence in those events."
    )


def _badly_sized(monitor: Monitor, own: IntervalPlan) -> str:
    assert monitor.maxsprt
    key, planned, each = "max_events", monitor.maxsprt.max_events or 0.0, own.events_per_look
    if monitor.maxsprt.max_expected:
        key, planned, each = "max_expected", monitor.maxsprt.max_expected, own.expected_in_window
    arriving = each * own.looks
    if planned < arriving / 1.5:
        return f"{key} = {planned:,.7g} ends the MaxSPRT early; {arriving:,.0f} events arrive."
    if planned > arriving * 1.5:
        return f"Only {arriving:,.0f} of {key} = {planned:,.7g} arrive, so alpha goes unspent."
    return ""


def _remedy(own: IntervalPlan, others: Sequence[IntervalPlan], test: str) -> str:
    advice = "Consider a larger source, a wider outcome definition or fewer time groups."
    best = max(others, key=lambda other: _power(other.tests[test]).value, default=own)
    better, now = _power(best.tests[test]), _power(own.tests[test])
    if better.value - now.value < max(0.03, 2 * math.hypot(better.se, now.se)):
        return advice
    longer = (
        f"With an interval of {best.interval}, the {TEST_LABELS[test]} reaches {better.value:.0%}."
    )
    return longer if better.value >= _ENOUGH_POWER else f"{longer} {advice}"
