"""Turn source records into a case series, counting every record that is dropped or merged."""

from dataclasses import replace
from datetime import date
from typing import TypeVar

import numpy as np

from surveillance.cases.attrition import no_attrition
from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, key, to_day
from surveillance.cases.records import Periods, Records, Rows
from surveillance.cases.runs import (
    containing,
    position_in_run,
    run_maxima,
    starts_after_gap,
    starts_run,
)
from surveillance.cases.series import CaseSeries, Events, Exposures
from surveillance.cases.subgroups import in_subgroup
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure

AnyRows = TypeVar("AnyRows", bound=Rows)
Spans = TypeVar("Spans", Periods, Exposures)


def clean(
    records: Records, design: Design, last_day: date, first_day: date | None = None
) -> CaseSeries:
    """The cases observed up to `last_day`: the end of a look's interval, or today."""
    cleaner = _Cleaner(records, design)
    exposures = {exposure.name: cleaner.exposures(exposure) for exposure in design.exposure}
    events = cleaner.events()
    earliest = np.full(len(records.persons), to_day(first_day) if first_day else MISSING)
    if design.observe_from == "exposure":
        first_exposure = np.full(len(records.persons), FOREVER)
        for rows in exposures.values():
            np.minimum.at(first_exposure, rows.person, rows.start)
        earliest = np.maximum(earliest, first_exposure)
        unexposed = first_exposure[events.person] == FOREVER
        events = cleaner.drop(events, unexposed, "events_of_unexposed")

    periods = cleaner.periods(earliest, to_day(last_day))
    holder = containing(
        key(periods.person, periods.start),
        key(periods.person, periods.end),
        key(events.person, events.day),
    )
    events = cleaner.drop(events, holder < 0, "events_outside_observation")
    series = CaseSeries(
        records.persons, periods, events, exposures, cleaner.attrition, records.denominators
    )
    cases = events.person[starts_run(events.person)]
    return series if len(cases) == len(records.persons) else series.of_people(cases)


class _Cleaner:
    def __init__(self, records: Records, design: Design) -> None:
        self.records, self.design = records, design
        self.attrition = no_attrition()

    def count(self, rows: Mask, reason: str) -> None:
        self.attrition[reason] += int(np.count_nonzero(rows))

    def drop(self, rows: AnyRows, unwanted: Mask, reason: str) -> AnyRows:
        self.count(unwanted, reason)
        return rows.take(~unwanted)

    def events(self) -> Events:
        records, design = self.records, self.design
        is_outcome = records.event_codes.matching(design.outcome)[records.events.code]
        self.count(is_outcome, "event_records")
        rows = Events(records.events.person, records.events.day).take(is_outcome)
        rows = self.drop(rows, rows.day == MISSING, "events_without_date")
        rows = self.drop(rows, ~records.persons.known[rows.person], "events_of_unknown_persons")
        unborn = records.persons.birth[rows.person] == MISSING
        rows = self.drop(rows, unborn, "events_without_birth_date")
        if design.subgroup:
            outside = ~in_subgroup(records.persons, design)[rows.person]
            rows = self.drop(rows, outside, "events_outside_subgroup")
        rows = self.drop(rows, ~starts_run(key(rows.person, rows.day)), "events_same_day")
        if design.first_event_only:
            rows = self.drop(rows, ~starts_run(rows.person), "events_not_first")
        if design.episode_gap_days:
            keys = key(rows.person, rows.day)
            new_episode = starts_after_gap(keys, keys, design.episode_gap_days - 1)
            rows = self.drop(rows, ~new_episode, "events_in_episode")
        return rows

    def exposures(self, exposure: Exposure) -> Exposures:
        source = self.records.exposures
        matches = self.records.exposure_codes.matching(exposure.codes)[source.code]
        self.count(matches, "exposure_records")
        end = np.where(source.end == MISSING, source.start, source.end)
        rows = Exposures(source.person, source.start, end, source.dose).take(matches)
        rows = self.drop(rows, rows.start == MISSING, "exposures_without_start")
        rows = self.drop(rows, rows.end < rows.start, "exposures_ending_before_start")
        unknown = ~self.records.persons.known[rows.person]
        rows = self.drop(rows, unknown, "exposures_of_unknown_persons")

        new_start = starts_run(key(rows.person, rows.start))
        if not new_start.all():
            rows = replace(
                self.drop(rows, ~new_start, "exposures_same_start"),
                end=run_maxima(rows.end, new_start),
                dose=run_maxima(rows.dose, new_start),
            )
        if exposure.merge_gap_days is not None:
            rows = self.join(rows, exposure.merge_gap_days, "exposures_merged")
        in_date_order = position_in_run(rows.person) + 1
        return replace(rows, dose=np.where(rows.dose > 0, rows.dose, in_date_order))

    def join(self, rows: Spans, gap_days: int, reason: str) -> Spans:
        new = starts_after_gap(key(rows.person, rows.start), key(rows.person, rows.end), gap_days)
        if new.all():
            return rows
        return replace(self.drop(rows, ~new, reason), end=run_maxima(rows.end, new))

    def periods(self, earliest: Ints, last_day: int) -> Periods:
        persons, design, rows = self.records.persons, self.design, self.records.periods
        rows = replace(rows, end=np.where(rows.end == MISSING, FOREVER, rows.end))
        rows = self.drop(rows, rows.start == MISSING, "periods_without_start")
        rows = self.drop(rows, rows.end < rows.start, "periods_ending_before_start")
        rows = self.drop(rows, ~persons.known[rows.person], "periods_of_unknown_persons")
        self.count(rows.end > last_day, "periods_still_open")
        rows = self.apply_deaths(self.join(rows, 0, "periods_merged"), last_day)

        start = np.maximum(rows.start + design.run_in_days, earliest[rows.person])
        end = np.minimum(rows.end, last_day)
        if design.study_start:
            start = np.maximum(start, to_day(design.study_start))
        if design.study_end:
            end = np.minimum(end, to_day(design.study_end))
        if design.min_age_days is not None:
            start = np.maximum(start, persons.birth[rows.person] + design.min_age_days)
        if design.max_age_days is not None:
            end = np.minimum(end, persons.birth[rows.person] + design.max_age_days)
        return Periods(rows.person, start, end).take(start <= end)

    def apply_deaths(self, rows: Periods, last_day: int) -> Periods:
        death = self.records.persons.death[rows.person]
        died = (death != MISSING) & (death <= np.minimum(rows.end, last_day))
        if not self.design.observe_past_death:
            self.count(died, "periods_ended_by_death")
            return replace(rows, end=np.where(died, death, rows.end))
        self.count(died, "periods_continued_past_death")
        # A period that the death itself closed would have stayed open.
        reopened = replace(rows, end=np.where(death == rows.end, FOREVER, rows.end))
        return self.join(reopened, 0, "periods_merged")
