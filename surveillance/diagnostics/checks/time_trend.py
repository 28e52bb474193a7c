"""Is a trend or season in calendar time left unadjusted? (Takeuchi et al. 2018)"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from surveillance.cases.age_shortcut import ages_come_last, rate_changes, split_by_windows
from surveillance.cases.days import Floats, Ints, month_of
from surveillance.diagnostics.baseline import Baseline
from surveillance.diagnostics.result import CheckResult, NoAnswerError, Statistic
from surveillance.diagnostics.subject import Subject
from surveillance.models.standard import in_batches

TITLE = "Calendar trend"
BIAS = (
    "The estimate is off if exposure varies over calendar time too: too high where both rise "
    "together, too low where they move apart."
)
REMEDY = (
    'Set season = "month" for a pattern that repeats each year, or calendar = "quarter" or '
    '"month" for a drift or a step.'
)

_FOR_CASE_CROSSOVER = 'Use kind = "sccs", which can adjust for season and calendar time.'
_FOR_CUMULATIVE_LOOKS = 'Set calendar = "week", with no pre-exposure window, as the preset does.'
_LIMIT = 1.1
_ALPHA = 0.05
_LEAST_EXPECTED = 5.0


def check(subject: Subject) -> CheckResult:
    """Test Pearson's X² over months against a root-mean-square log ratio r of log 1.1.

    With N events in k months, X² is noncentral χ² with k − 1 degrees of freedom, less those of
    season and calendar terms, and noncentrality N r². The figure is exp(r) at r² = (X² − df) / N.
    """
    if subject.design.kind == "concurrent":
        return CheckResult(
            "pass", "People are compared on the same day, which allows for any trend."
        )
    baseline = subject.own
    observed, expected = (
        _pooled(*monthly_counts(baseline)) if baseline.table.event_count else ((), ())
    )
    if len(observed) < 2:
        raise NoAnswerError("There are too few events or months to compare one with another.")
    statistic = float(np.sum(np.subtract(observed, expected) ** 2 / expected))
    fitted = sum(term in ("season", "calendar") for term, _ in baseline.table.parameters)
    # Where sparse months were pooled, a monthly term takes less than one degree each.
    freedom = max(len(observed) - 1 - fitted, (len(observed) - 1) / 2)
    events = baseline.table.event_count
    ratio = math.exp(math.sqrt(max(0.0, statistic - freedom) / events))
    figure = Statistic("Typical ratio between observed and expected monthly counts", ratio)
    measured = f"Monthly counts differ from the model's by a typical ratio of {figure}"
    if special.chndtr(statistic, freedom, events * math.log(_LIMIT) ** 2) > 1 - _ALPHA:
        summary = f"{measured}, significantly above {_LIMIT}."
        if subject.design.kind == "sequence-symmetry":
            return CheckResult("pass", f"{summary} The null-effect ratio allows for this.", figure)
        remedy = _FOR_CASE_CROSSOVER if subject.design.kind == "case-crossover" else None
        if subject.window and not subject.ending_in and subject.design.calendar != "week":
            remedy = _FOR_CUMULATIVE_LOOKS
        return CheckResult("fail", summary, figure, remedy=remedy)
    return CheckResult("pass", f"{measured}, not significantly above {_LIMIT}.", figure)


def monthly_counts(baseline: Baseline) -> tuple[Floats, Floats]:
    """Return the observed and expected events in each calendar month."""
    periods = baseline.series.periods
    first = periods.start.min()
    size = periods.end.max() - first + 2
    change, observed = np.zeros((2, size))
    for days, changes, events in _rate_changes(baseline):
        change += np.bincount(days - first, changes, size)
        observed += np.bincount(events - first, minlength=size)
    month = month_of(first + np.arange(size))
    month -= month[0]
    expected = np.bincount(month, np.cumsum(change))
    return np.bincount(month, observed).astype(float), expected.astype(float)


def _rate_changes(baseline: Baseline) -> Iterator[tuple[Ints, Floats, Ints]]:
    """Yield batches of days, the change in expected events a day on each, and event days."""
    rates, cuts = baseline.cell_rates(), baseline.design.age_cuts_days
    # The shortcut subtracts running sums, which needs rates of like size.
    if ages_come_last(baseline.design) and rates.min() > 1e-6 and not baseline.weigh:
        for _, batch in in_batches(baseline.series):
            windows = split_by_windows(batch, baseline.design)
            events = np.bincount(batch.events.person)
            days, changes = rate_changes(windows, batch.persons.birth, cuts, rates, events)
            yield days, changes, batch.events.day
        return
    for _, fitted in baseline.days():
        days = np.append(fitted.segments.start, fitted.segments.end + 1)
        yield days, np.append(fitted.rates, -fitted.rates), fitted.events.day[fitted.holder >= 0]


def _pooled(observed: Floats, expected: Floats) -> tuple[list[float], list[float]]:
    """Join consecutive months until each group expects enough events for the χ² distribution."""
    groups = [[0.0, 0.0]]
    for month in zip(observed, expected, strict=True):
        if groups[-1][1] >= _LEAST_EXPECTED:
            groups.append([0.0, 0.0])
        groups[-1] = [groups[-1][0] + month[0], groups[-1][1] + month[1]]
    if len(groups) > 1 and groups[-1][1] < _LEAST_EXPECTED:
        rest = groups.pop()
        groups[-1] = [groups[-1][0] + rest[0], groups[-1][1] + rest[1]]
    return [group[0] for group in groups], [group[1] for group in groups]
