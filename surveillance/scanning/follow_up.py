"""What a scan asks of a source, and the days on which it follows each dose."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np

from surveillance.cases.array_steps import ArraySteps
from surveillance.cases.cleaning import exposures_of
from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, key, to_day
from surveillance.cases.observation import observed_periods
from surveillance.cases.records import Records, Request, Rows
from surveillance.cases.runs import containing
from surveillance.cases.subgroups import in_subgroup
from surveillance.cases.timeline import window_edges
from surveillance.protocol.calendar import Interval
from surveillance.protocol.design import Design
from surveillance.protocol.scan import Scan

_WHOLE_PERIODS = {"run_in_days": 0, "study_start": None, "min_age_years": None}


@dataclass(frozen=True)
class ScanRequest:
    """A request for people with an event in the follow-up of a dose given in a range of days.

    Of their events, those from the clean period before such a follow-up to the end of one.
    """

    scan: Scan
    first_dose: date | None
    last_dose: date
    last_day: date  # follow-up that is still running is censored here

    @classmethod
    def up_to(cls, scan: Scan, last_day: date) -> Self:
        last_day, lead = min(last_day, scan.study_end or last_day), timedelta(scan.days[0])
        return cls(scan, scan.study_start and scan.study_start - lead, last_day - lead, last_day)

    @classmethod
    def of_look(cls, scan: Scan, interval: Interval) -> Self:
        """Request the doses whose follow-up, if nothing censors it, ends in the interval."""
        span = timedelta(scan.days[1])
        return cls(scan, interval.start - span, interval.end - span, interval.end)

    @property
    def columns(self) -> Request:
        """A request for the same columns and exposure codes."""
        return Request.of(self.scan.design)

    def holds(self, start: Ints) -> Mask:
        first = to_day(self.first_dose) if self.first_dose else MISSING + 1
        return (start >= first) & (start <= to_day(self.last_dose))

    def answer(self, records: Records) -> "ScanRecords":
        """Select what is asked for, out of records that may hold more."""
        (first, last), doses, events = self.scan.days, records.exposures, records.events
        own = records.exposure_codes.matching(self.scan.exposure)[doses.code]
        doses = doses.take(own & self.holds(doses.start))
        days = key(events.person, events.day)
        followed = np.searchsorted(days, key(doses.person, doses.start + first)) < np.searchsorted(
            days, key(doses.person, doses.start + last), side="right"
        )
        since, until = (
            np.full(len(records.persons), FOREVER),
            np.full(len(records.persons), MISSING),
        )
        person, start = doses.person[followed], doses.start[followed]
        np.minimum.at(since, person, start + first - self.scan.clean_period)
        np.maximum.at(until, person, start + last)
        needed = (events.day >= since[events.person]) & (events.day <= until[events.person])
        records = replace(records, events=events.take(needed | (events.day == MISSING)))
        return ScanRecords(records.of_people(np.flatnonzero(since < FOREVER)), len(doses))


@dataclass(frozen=True)
class ScanRecords:
    records: Records
    dose_records: int  # in the range of days, of everyone, with an event or without


@dataclass(frozen=True)
class FollowUps(Rows):
    """The follow-up of each dose, as disjoint and sorted spans."""

    start: Ints
    end: Ints
    unseen_before: Ints  # 1 if observation began during the clean period before it

    def holding(self, person: Ints, day: Ints) -> Ints:
        """Return the row that holds each day, or -1."""
        edges = key(self.person, self.start), key(self.person, self.end)
        return containing(*edges, key(person, day))


def follow_ups(records: Records, request: ScanRequest) -> tuple[FollowUps, dict[str, int]]:
    """Return each dose's follow-up, to the end of observation or the next dose, and attrition."""
    scan, design = request.scan, request.scan.design
    first, steps = scan.days[0], ArraySteps(records)
    doses = exposures_of(design.exposure[0], steps)
    keys = key(doses.person, doses.start)
    start, end = window_edges(doses, design.windows[0])

    last_day = to_day(request.last_day)
    _, observed_to = _period_of(steps, design, keys + first, last_day)
    uncut = design.model_copy(update=_WHOLE_PERIODS)
    began, _ = _period_of(steps.uncounted, uncut, keys + first, last_day)
    # Nothing can have been diagnosed before birth.
    clean_from = np.maximum(start - scan.clean_period, records.persons.birth[doses.person])

    kept, counts = request.holds(doses.start), dict(steps.counts)
    for reason, unwanted in (
        ("doses_of_other_numbers", ~np.isin(doses.dose, scan.doses) & bool(scan.doses)),
        ("doses_without_birth_date", records.persons.birth[doses.person] == MISSING),
        ("doses_outside_subgroup", ~in_subgroup(records.persons, design)[doses.person]),
        ("doses_not_observed", observed_to == MISSING),
        ("doses_soon_repeated", end < start),
    ):
        counts[reason] = int(np.count_nonzero(kept & unwanted))
        kept &= ~unwanted
    is_cut = (end < doses.start + scan.days[1]) & (end < observed_to)
    counts["doses_followed"] = int(np.count_nonzero(kept))
    counts["doses_cut_by_next"] = int(np.count_nonzero(kept & is_cut))
    end = np.minimum(end, observed_to)
    rows = FollowUps(doses.person, start, end, (began > clean_from).astype(np.int64))
    return rows.take(kept), counts


def _period_of(steps: ArraySteps, design: Design, days: Ints, last_day: int) -> tuple[Ints, Ints]:
    """Return the start and end of the period that holds each (person, day) key, or MISSING."""
    rows = observed_periods(steps, design, (MISSING, last_day), [])
    row = containing(key(rows.person, rows.start), key(rows.person, rows.end), days)
    return np.append(rows.start, MISSING)[row], np.append(rows.end, MISSING)[row]
