"""Events by the days since exposure, beside what no effect would give."""

import math
from typing import Any

import numpy as np

from surveillance.cases.days import key
from surveillance.cases.runs import ranges
from surveillance.cases.series import CaseSeries, Exposures
from surveillance.diagnostics.coverage import day_range, window_on
from surveillance.diagnostics.subject import Subject
from surveillance.protocol.windows import Exposure, Window

_LEAST_REACH, _MOST_REACH = 42, 364
_DAYS_FOR_NO_END = 91


def histogram(subject: Subject, exposure: Exposure, tested: Window) -> dict[str, Any]:
    """Count events by day since exposure. An event between two doses counts for each."""

    def doses_of(series: CaseSeries) -> Exposures:
        rows = series.exposures[exposure.name]
        return rows.take(np.isin(rows.dose, tested.doses)) if tested.doses else rows

    rows, events = doses_of(subject.series), subject.series.events
    duration = subject.duration(exposure)
    edges = [abs(day) for window in exposure.windows for day in day_range(window, duration)]
    furthest = max(_DAYS_FOR_NO_END if math.isinf(day) else day for day in edges)
    reach = int(np.clip(7 * math.ceil(1.5 * furthest / 7), _LEAST_REACH, _MOST_REACH))
    days = range(-reach, reach + 1)

    starts, event_keys = key(rows.person, rows.start), key(events.person, events.day)
    first = np.searchsorted(event_keys, starts - reach)
    count = np.searchsorted(event_keys, starts + reach, side="right") - first
    lags = event_keys[ranges(first, count)] - np.repeat(starts, count)

    baseline = subject.whole
    effects = {
        index: 0.0
        for index, (term, name) in enumerate(baseline.table.parameters)
        if term == "exposure" and name.startswith(f"{exposure.name}.")
    }
    expected = np.zeros(len(days))
    for batch, fitted in baseline.days(baseline.likelihood.maximise(effects).theta):
        rows = doses_of(batch)
        expected += fitted.expected_around(rows.person, rows.start, reach)

    holders = (window_on(exposure, day, duration, min(tested.doses, default=None)) for day in days)
    return {
        "exposure": exposure.name,
        "first_day": -reach,
        "events": np.bincount(lags + reach, minlength=len(days)).tolist(),
        "expected": np.round(expected, 3).tolist(),
        "window": [holder.name if holder else "" for holder in holders],
        "tested": tested.name,
    }
