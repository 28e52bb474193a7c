"""How often the feed check holds a look on a sound feed, and how small a loss it catches.

Each feed is judged once a week, as for a weekly monitor without a lag.
"""

from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter

from surveillance.cases.days import Floats, Ints, to_day
from surveillance.feeds.reading import FeedReading
from surveillance.feeds.verdict import judge
from surveillance.protocol.monitor import Monitor
from surveillance.sources.feed import FeedCounts, FeedRequest, counted_by_day
from validation.published import print_markdown

FIRST_DAY, YEARS = date(2017, 1, 2), 4
DAYS = [FIRST_DAY + timedelta(n) for n in range(364 * YEARS)]
WEEKLY_VOLUMES = (2, 5, 50, 1_000, 100_000)
LOSSES = (0.2, 0.3, 0.4, 0.5, 0.75, 1.0)
# The share of a working day's records on a weekend or holiday, and the season's swing.
KINDS = {"Hospital": (0.7, 0.15), "Clinic, closed on days off": (0.0, 0.25), "Seasonal": (0.5, 0.6)}
MONITOR = Monitor.parse(
    {
        "name": "weekly",
        "start": FIRST_DAY,
        "interval": "1 week",
        "window": "x.risk",
        "cusum": {"relative_incidence": 2, "threshold": 4},
        "design": {
            "outcome": ["E"],
            "exposure": [
                {"name": "x", "codes": ["X"], "windows": [{"name": "risk", "from": 1, "to": 28}]}
            ],
        },
    },
    "validation",
)


def _is_day_off(day: date) -> bool:
    fixed = (day.month, day.day) in ((1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31))
    return day.weekday() > 4 or fixed or (day - easter(day.year)).days in (-2, 1, 39, 50)


_OFF = np.array([_is_day_off(day) for day in DAYS])
_SUMMER = np.array([day.month == 8 and day.day <= 21 for day in DAYS])


def rates(random: np.random.Generator, kind: str, weekly: float) -> Floats:
    """With a trend, a quiet August, and weeks and days that each vary by 5% beyond chance."""
    days_off, swing = KINDS[kind]
    years = np.arange(len(DAYS)) / 365.25
    rate = np.where(_OFF, days_off, 1.0) * np.where(_SUMMER, 0.85, 1.0)
    rate *= 1 + swing * np.cos(2 * np.pi * (years - random.uniform(-0.1, 0.1)))
    rate *= np.exp(random.uniform(-0.1, 0.1) * years + random.normal(0, 0.05, len(DAYS)))
    rate *= np.exp(random.normal(0, 0.05, len(DAYS) // 7)).repeat(7)
    return rate * weekly / 7 / rate.mean()


class _Counted:
    """A source of which only the daily counts of events exist."""

    def __init__(self, counts: Ints) -> None:
        self._counts = counts

    def feed(self, request: FeedRequest) -> FeedCounts:
        filled = np.flatnonzero(self._counts) if request.table == "events" else np.zeros(0, int)
        return counted_by_day(filled + to_day(FIRST_DAY), self._counts[filled])


def is_held(counts: Ints, look: int, weeks_late: int = 0) -> bool:
    interval = MONITOR.calendar.interval(look)
    today, source = interval.due + timedelta(weeks=weeks_late), _Counted(counts)
    reading = FeedReading(source, today, (interval.start, interval.end))
    return judge(reading, MONITOR, [interval], today, may_hold=True).hold is not None


def false_holds(random: np.random.Generator, kind: str, weekly: float) -> tuple[int, int, int]:
    """Looks, those held, and those still held four weeks on, which need an operator."""
    looks = held = stuck = 0
    for _ in range(3):
        counts = random.poisson(rates(random, kind, weekly))
        for look in range(1, 52 * YEARS - 3):
            looks += 1
            if is_held(counts, look):
                held, stuck = held + 1, stuck + is_held(counts, look, weeks_late=4)
    return looks, held, stuck


def weeks_to_hold(random: np.random.Generator, weekly: float, loss: float, runs: int = 30) -> str:
    """The share of losses that are held within half a year, and the median look that is."""
    waits = []
    for run in range(runs):
        rate, first = rates(random, list(KINDS)[run % 3], weekly), int(random.integers(104, 156))
        rate[7 * first :] *= 1 - loss
        counts = random.poisson(rate)
        waits.append(next((n for n in range(1, 27) if is_held(counts, first + n)), 0))
    caught = [wait for wait in waits if wait]
    return f"{len(caught) / runs:.0%}" + (f", look {np.median(caught):.0f}" if caught else "")


def tail_offs_held(random: np.random.Generator, weekly: float, runs: int = 60) -> int:
    """A closed cohort: the rate falls to nothing over 6 to 18 months, and is judged afterwards."""
    held, looks = 0, [MONITOR.calendar.interval(n) for n in range(1, 52 * YEARS)]
    for run in range(runs):
        fall = np.clip((3 * 364 - np.arange(len(DAYS))) / random.integers(182, 546), 0, 1)
        source = _Counted(random.poisson(rates(random, list(KINDS)[run % 2], weekly) * fall))
        reading = FeedReading(source, DAYS[-1], (DAYS[0], DAYS[-1]))
        held += judge(reading, MONITOR, looks, DAYS[-1], may_hold=True).hold is not None
    return held


def run(seed: int = 1) -> None:
    random, rows, totals = np.random.default_rng(seed), [], np.zeros(3, int)
    for weekly in WEEKLY_VOLUMES:
        results = np.array([false_holds(random, kind, weekly) for kind in KINDS])
        totals += results.sum(axis=0)
        cells = [f"{held / looks:.1%}" for looks, held, _ in results]
        rows.append([f"{weekly:,}", *cells, f"{tail_offs_held(random, weekly)} of 60"])
    print_markdown(["Records a week", *KINDS, "Tail-offs held"], rows)
    print("\nOf {:,} looks, {} were held, and {} of those four weeks later.\n".format(*totals))
    print_markdown(
        ["Records a week", *(f"{loss:.0%} lost" for loss in LOSSES)],
        [[f"{v:,}", *(weeks_to_hold(random, v, loss) for loss in LOSSES)] for v in WEEKLY_VOLUMES],
    )


if __name__ == "__main__":
    run()
