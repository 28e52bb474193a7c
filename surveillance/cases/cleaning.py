"""Turn source records into a case series, counting every record that is dropped or merged."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import numpy as np

from surveillance.cases.attrition import Attrition
from surveillance.cases.births import refuse_finer_ages
from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, add_months, key, to_day
from surveillance.cases.doses import exposures_of, usable
from surveillance.cases.records import Periods, Records
from surveillance.cases.runs import containing, starts_after_gap, starts_run
from surveillance.cases.series import CaseSeries, Events, Exposures
from surveillance.cases.subgroups import in_subgroup
from surveillance.protocol.design import Design
from surveillance.protocol.design_keys import PriorRecords
from surveillance.protocol.windows import Exposure


def clean(
    records: Records, design: Design, last_day: date, first_day: date | None = None
) -> CaseSeries:
    """The cases observed up to `last_day`: the end of a look's interval, or today."""
    series = clean_everyone(records, design, last_day, first_day)
    cases = series.events.person[starts_run(series.events.person)]
    if len(cases) < len(records.persons):
        series = series.of_people(cases)
    if series.attrition["births_imputed"]:
        refuse_finer_ages(series, design)
    return series


def clean_everyone(
    records: Records, design: Design, last_day: date, first_day: date | None = None
) -> CaseSeries:
    """With the people of `records` under their own numbers, cases or not."""
    cleaner = Cleaner(records, design)
    exposures = {each.name: cleaner.exposures(each) for each in design.exposure}
    events = cleaner.events()
    earliest = np.full(len(records.persons), to_day(first_day) if first_day else MISSING)
    if design.observe_from == "exposure":
        first_exposure = first_starts(exposures.values(), len(records.persons))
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
    cases = events.person[starts_run(events.person)]
    cleaner.count(records.persons.birth_within[cases] > 0, "births_imputed")
    return CaseSeries(
        records.persons, periods, events, exposures, cleaner.counts, records.denominators
    )


def first_starts(tables: Iterable[Exposures], people: int) -> Ints:
    first = np.full(people, FOREVER)
    for rows in tables:
        np.minimum.at(first, rows.person, rows.start)
    return first


class Cleaner(Attrition):
    def __init__(self, records: Records, design: Design) -> None:
        super().__init__()
        self.records, self.design = records, design

    def exposures(self, exposure: Exposure) -> Exposures:
        return exposures_of(self.records, exposure, self)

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
        if not records.events_are_counts:
            rows = self.drop(rows, ~starts_run(key(rows.person, rows.day)), "events_same_day")
        if design.first_event_only:
            rows = self.drop(rows, ~starts_run(rows.person), "events_not_first")
        if design.episode_gap_days:
            keys = key(rows.person, rows.day)
            new_episode = starts_after_gap(keys, keys, design.episode_gap_days - 1)
            rows = self.drop(rows, ~new_episode, "events_in_episode")
        if prior := design.exclude_prior:
            rows = self.drop(rows, self.follows(rows, prior), "events_after_prior_record")
        return rows

    def follows(self, events: Events, prior: PriorRecords) -> Mask:
        rows = self.records.events
        rows = rows.take(self.records.event_codes.matching(prior.codes)[rows.code])
        keys = key(rows.person, rows.day)
        earliest = events.day - prior.days if prior.days else np.full(len(events), MISSING + 1)
        first = np.searchsorted(keys, key(events.person, earliest))
        return first < np.searchsorted(keys, key(events.person, events.day))

    def periods(self, earliest: Ints, last_day: int) -> Periods:
        persons, design, rows = self.records.persons, self.design, self.records.periods
        rows = replace(rows, end=np.where(rows.end == MISSING, FOREVER, rows.end))
        rows = self.drop(rows, rows.start == MISSING, "periods_without_start")
        rows = self.drop(rows, rows.end < rows.start, "periods_ending_before_start")
        rows = self.drop(rows, ~persons.known[rows.person], "periods_of_unknown_persons")
        self.count(rows.end > last_day, "periods_still_open")
        rows = self.join(rows, 0, "periods_merged")
        if design.bridge_gap_days:
            rows = self.join(rows, design.bridge_gap_days, "periods_bridged")
        rows = self.apply_deaths(rows, last_day)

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
        if design.min_age_years is not None:
            start = np.maximum(start, self.birthday(rows, design.min_age_years))
        if design.max_age_years is not None:
            end = np.minimum(end, self.birthday(rows, design.max_age_years + 1) - 1)
        if design.censor_at:
            censoring = usable(self.records, self.records.exposure_codes.matching(design.censor_at))
            last = first_starts([censoring], len(persons))[rows.person]
            self.count((last < end) & (start <= end), "periods_censored")
            end = np.minimum(end, last)
        return Periods(rows.person, start, end).take(start <= end)

    def birthday(self, rows: Periods, years: int) -> Ints:
        return add_months(self.records.persons.birth[rows.person], np.full(len(rows), 12 * years))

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
