"""Is a trend or season in calendar time left unadjusted? (Takeuchi et al. 2018)"""

import math

import numpy as np
from scipy import special

from surveillance.cases.days import Floats, month_of
from surveillance.diagnostics.baseline import Baseline
from surveillance.diagnostics.result import Figure, Finding, NoAnswerError
from surveillance.diagnostics.subject import Subject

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
_LIMIT = 1.1
_ALPHA = 0.05
_LEAST_EXPECTED = 5.0


def check(subject: Subject) -> Finding:
    """Pearson's X² over months, against a root-mean-square log ratio r of log 1.1.

    With N events in k months, X² is noncentral χ² with k − 1 degrees of freedom, less those of
    season and calendar terms, and noncentrality N r². The figure is exp(r) at r² = (X² − df) / N.
    """
    if subject.design.kind == "concurrent":
        return Finding("pass", "People are compared on the same day, which allows for any trend.")
    baseline = subject.own
    observed, expected = _pooled(*monthly_counts(baseline)) if len(baseline.lengths) else ((), ())
    if len(observed) < 2:
        raise NoAnswerError("There are too few events or months to compare one with another.")
    statistic = float(np.sum(np.subtract(observed, expected) ** 2 / expected))
    fitted = sum(term in ("season", "calendar") for term, _ in baseline.table.parameters)
    # Where sparse months were pooled, a monthly term takes less than one degree each.
    freedom = max(len(observed) - 1 - fitted, (len(observed) - 1) / 2)
    events = baseline.table.event_count
    ratio = math.exp(math.sqrt(max(0.0, statistic - freedom) / events))
    figure = Figure("Typical ratio between observed and expected monthly counts", ratio)
    measured = f"Monthly counts differ from the model's by a typical ratio of {figure}"
    if special.chndtr(statistic, freedom, events * math.log(_LIMIT) ** 2) > 1 - _ALPHA:
        summary = f"{measured}, significantly above {_LIMIT}."
        if subject.design.kind == "sequence-symmetry":
            return Finding("pass", f"{summary} The null-effect ratio allows for this.", figure)
        remedy = _FOR_CASE_CROSSOVER if subject.design.kind == "case-crossover" else None
        return Finding("fail", summary, figure, remedy=remedy)
    return Finding("pass", f"{measured}, not significantly above {_LIMIT}.", figure)


def monthly_counts(baseline: Baseline) -> tuple[Floats, Floats]:
    """Observed and expected events in each calendar month."""
    segments, rates = baseline.segments, baseline.fitted_rates
    first = segments.start.min()
    size = segments.end.max() - first + 2
    change = np.bincount(segments.start - first, rates, size)
    change -= np.bincount(segments.end - first + 1, rates, size)
    observed = np.bincount(baseline.events.day[baseline.holder >= 0] - first, minlength=size)
    month = month_of(first + np.arange(size))
    month -= month[0]
    expected = np.bincount(month, np.cumsum(change))
    return np.bincount(month, observed).astype(float), expected.astype(float)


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
