"""The case-crossover design (Takeuchi et al. 2018).

Conditional logistic regression with one case period per stratum is the SCCS likelihood on single
days: the event day, and one control day for each earlier period. A day is exposed if a window
covers it, which for the window 0 to 14 means an onset in the 15 days that end on it.
"""

import numpy as np

from surveillance.cases.days import key
from surveillance.cases.records import Periods
from surveillance.cases.runs import containing
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.splitting import by_design
from surveillance.protocol.design import Design


def case_and_control_days(series: CaseSeries, design: Design) -> Segments:
    """Return the case and control days of those observed without a break up to their event."""
    events, periods = series.events, series.periods
    days_back = np.arange(design.control_periods, -1, -1) * (
        design.period_days or design.window_span
    )
    onset_reach = max(0, *(window.last.offset for window in design.windows))
    holder = containing(
        key(periods.person, periods.start),
        key(periods.person, periods.end),
        key(events.person, events.day),
    )
    events = events.take(events.day - days_back[0] - onset_reach >= periods.start[holder])
    day = (events.day[:, None] - days_back).ravel()
    days = Periods(np.repeat(events.person, len(days_back)), day, day)
    return by_design(Segments.whole(days), series, design)
