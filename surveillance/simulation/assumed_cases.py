"""A pool of cases from stated assumptions."""

import math

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import MISSING, Floats, Ints, to_day
from surveillance.cases.records import (
    CodeBook,
    EventRecords,
    ExposureRecords,
    Periods,
    Persons,
    Records,
)
from surveillance.cases.splitting import split
from surveillance.errors import InputError
from surveillance.protocol.assumptions import Assumptions
from surveillance.protocol.calendar import DAYS_PER_YEAR, Interval
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.randomness import Random
from surveillance.simulation.pool import CasePool, in_table_order, with_fixed_groups

_CANDIDATES = 300_000
_NEAR, _FAR = 10_000, 2_000  # people kept with and without an exposure that reaches the interval
_AGE_GROUPS = 48
_LONGEST_REACH = 3_653  # days that stand for "forever"
_ABOUT_REAL_RECORDS = (
    *("study_start", "study_end", "run_in_days"),
    *("subgroup", "first_event_only", "episode_gap_days", "censor_at", "exclude_prior"),
    *("require", "observe_during", "unobserved_during"),
)


def assumed_pool(
    monitor: Monitor, assumptions: Assumptions, interval: Interval, random: Random
) -> CasePool:
    """Simulate a pool in which people age at a steady rate, and exposures are independent."""
    ages = _age_range(monitor.design, assumptions)
    design = with_fixed_groups(monitor.design, ages, _AGE_GROUPS)
    # Every exposure gets its own code, whatever the real ones have in common.
    exposures = [
        {**e.written(), "codes": [str(k)], "series": None} for k, e in enumerate(design.exposure)
    ]
    design = design.variant(outcome=["0"], exposure=exposures, **dict.fromkeys(_ABOUT_REAL_RECORDS))
    people = _AssumedPeople(monitor, assumptions, interval, ages, random)
    first_day = None if design.kind == "scri" else interval.start
    series = clean(people.records(), design, interval.end, first_day)
    segments = in_table_order(split(series, design, (interval.start, interval.end)))

    profile = assumptions.age_profile
    rate = np.interp(np.arange(ages[1] + 1), np.linspace(*ages, len(profile)), profile)
    before = np.append(0, np.cumsum(rate))
    birth = series.persons.birth[segments.person]
    expected = before[segments.end - birth + 1] - before[segments.start - birth]
    expected = segments.weighted(expected)
    expected *= series.persons.attributes["stands_for"][segments.person]
    if not expected.any():
        raise InputError(
            f"monitor {monitor.name!r}: by the assumptions, nobody is observed; check age_days, "
            "age_profile and exposure_age_days against the design's ages"
        )
    expected *= assumptions.events_per_interval / expected.sum()
    basis = {"from": "assumptions", **assumptions.written(), "age_days": list(ages)}
    return CasePool.of(monitor, interval, series, segments, expected, basis)


def _age_range(design: Design, assumptions: Assumptions) -> tuple[int, int]:
    """Return the stated ages, else the design's limits, else its cuts plus a group's width."""
    if assumptions.age_days:
        return assumptions.age_days[0], assumptions.age_days[1]
    cuts = design.age_cuts_days or [round(cut * DAYS_PER_YEAR) for cut in design.age_cuts_years]
    low, high = 0, round(100 * DAYS_PER_YEAR)
    if cuts:
        widths = np.diff(cuts).tolist() or [cuts[0]]
        low, high = max(0, cuts[0] - widths[0]), cuts[-1] + widths[-1]
    youngest, oldest = design.age_limits
    low = low if youngest is None else youngest
    high = max(low, high) if oldest is None else oldest
    return min(low, high), high


class _AssumedPeople:
    def __init__(
        self,
        monitor: Monitor,
        assumptions: Assumptions,
        interval: Interval,
        ages: tuple[int, int],
        random: Random,
    ) -> None:
        design = self._design = monitor.design
        self._assumptions, self._ages, self._random = assumptions, ages, random
        self._tested = design.exposure.index(design.find_window(monitor.window)[0])
        self._end, start = to_day(interval.end), to_day(interval.start)
        edges = [edge for window in design.windows for edge in (window.first, window.last)]
        if assumptions.exposure_days is None and any(edge.anchor == "end" for edge in edges):
            raise InputError(
                f"monitor {monitor.name!r} has a window that follows an exposure to its end; "
                "state exposure_days, the length of one exposure, among the assumptions"
            )
        self._duration = (assumptions.exposure_days or 1) - 1
        beyond = {"start": 0, "end": self._duration, "forever": _LONGEST_REACH}
        reach = max(0, *(edge.offset + beyond[edge.anchor] for edge in edges))
        # Exposures that start on these days can have a window in the look.
        self._near = start - reach, self._end + design.days_before_exposure
        earliest = self._near[0] - design.days_before_exposure if design.kind == "scri" else start
        self._births = earliest - ages[1], self._end - ages[0]

    def records(self) -> Records:
        """Draw the people. Rare exposures are oversampled, and a weight makes up for it."""
        birth = self._uniform(*self._births, _CANDIDATES)
        doses, chance = self._doses(birth)
        is_near = ((doses >= self._near[0]) & (doses <= self._near[1])).any(axis=1)
        kinds = [
            (np.flatnonzero(is_near)[:_NEAR], chance * is_near.mean()),
            (np.flatnonzero(~is_near)[:_FAR], chance * (1 - is_near.mean())),
            (np.arange(_FAR if chance < 1 else 0), 1 - chance),
        ]
        people = np.concatenate([rows for rows, _ in kinds])
        weight: Floats = np.concatenate([np.full(len(r), w / max(1, len(r))) for r, w in kinds])
        person, birth = np.arange(len(people)), birth[people]

        exposures = []
        for code in range(len(self._design.exposure)):
            if code == self._tested:
                days, given = doses[people], person < len(people) - len(kinds[2][0])
            else:
                days, given = self._doses(birth)[0], self._random.random_sample(len(birth)) < chance
            holder, start = np.repeat(person[given], days.shape[1]), days[given].ravel()
            exposures.append([holder, holder * 0 + code, start, start + self._duration, holder * 0])

        # `clean` keeps only cases, so everyone has an event on the last day observed.
        oldest = min(self._ages[1], self._design.age_limits[1] or self._ages[1])
        return Records(
            Persons(person >= 0, birth, np.full(len(birth), MISSING), {"stands_for": weight}),
            Periods(person, birth + self._ages[0], birth + self._ages[1]),
            ExposureRecords(*np.hstack(exposures)),
            EventRecords(person, person * 0, np.minimum(birth + oldest, self._end)),
            CodeBook(tuple(map(str, range(len(exposures))))),
            CodeBook(("0",)),
        ).sort()

    def _doses(self, birth: Ints) -> tuple[Ints, float]:
        """Return exposed people's dose days as people × doses, and the chance of exposure."""
        coverage, schedule = self._assumptions.coverage, self._assumptions.exposure_age_days
        if schedule:
            ages = [self._uniform(first, last, len(birth)) for first, last in schedule]
            return birth[:, None] + np.column_stack(ages), coverage
        days = self._near[1] - self._near[0] + 1
        exposures = coverage * days / DAYS_PER_YEAR
        doses = math.ceil(exposures)
        phase = self._random.random_sample((len(birth), 1)) + np.arange(doses)
        return self._near[0] + (phase * days / doses).astype(np.int64), exposures / doses

    def _uniform(self, first: int, last: int, count: int) -> Ints:
        return first + (self._random.random_sample(count) * (last - first + 1)).astype(np.int64)
