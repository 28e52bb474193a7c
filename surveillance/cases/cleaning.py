"""Turn source records into a case series, counting every record that is dropped or merged."""

from dataclasses import replace
from datetime import date

import numpy as np

from surveillance.cases.amounts import with_amounts
from surveillance.cases.array_steps import ArraySteps
from surveillance.cases.births import refuse_finer_ages
from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, key, to_day
from surveillance.cases.doses import numbered, series_records, usable
from surveillance.cases.observation import observed_periods
from surveillance.cases.records import Periods, Records
from surveillance.cases.runs import starts_after_gap, starts_run
from surveillance.cases.series import CaseSeries, Events, Exposures
from surveillance.cases.subgroups import in_subgroup
from surveillance.protocol.design import Design
from surveillance.protocol.other_records import Confirmation
from surveillance.protocol.windows import Exposure


def clean(
    records: Records, design: Design, last_day: date, first_day: date | None = None
) -> CaseSeries:
    """Return the cases observed up to `last_day`: the end of a look's interval, or today."""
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
    """Clean the records of everyone, cases or not, and keep their person numbers."""
    steps = ArraySteps(records)
    exposures = {each.name: exposures_of(each, steps) for each in design.exposure}
    events, tables = _events(steps, design), list(exposures.values())
    if design.observe_from == "exposure":
        unexposed = steps.first_starts(tables)[events.person] == FOREVER
        events = steps.drop(events, unexposed, "events_of_unexposed")

    days = to_day(first_day) if first_day else MISSING, to_day(last_day)
    periods = observed_periods(steps, design, days, tables)
    unobserved = ~periods.hold(events.person, events.day)
    events = steps.drop(events, unobserved, "events_outside_observation")
    cases = events.person[starts_run(events.person)]
    steps.count(records.persons.birth_within[cases] > 0, "births_imputed")
    return CaseSeries(
        records.persons, periods, events, exposures, steps.counts, records.denominators
    )


def exposures_of(exposure: Exposure, steps: ArraySteps) -> Exposures:
    """Return the numbered doses. The rest of the series is not in the attrition table."""
    rows = numbered(series_records(exposure, steps), exposure, steps)
    return with_amounts(rows, exposure, steps) if exposure.amount else rows


def _events(steps: ArraySteps, design: Design) -> Events:
    records = steps.records
    is_outcome = records.event_codes.matching(design.outcome)[records.events.code]
    steps.count(is_outcome, "event_records")
    rows = Events(records.events.person, records.events.day).take(is_outcome)
    rows = steps.drop(rows, rows.day == MISSING, "events_without_date")
    rows = steps.drop(rows, ~records.persons.known[rows.person], "events_of_unknown_persons")
    unborn = records.persons.birth[rows.person] == MISSING
    rows = steps.drop(rows, unborn, "events_without_birth_date")
    if design.subgroup:
        outside = ~in_subgroup(records.persons, design)[rows.person]
        rows = steps.drop(rows, outside, "events_outside_subgroup")
    if not records.events_are_counts:
        rows = steps.drop(rows, ~starts_run(key(rows.person, rows.day)), "events_same_day")
    if design.first_event_only:
        rows = steps.drop(rows, ~starts_run(rows.person), "events_not_first")
    if design.episode_gap_days:
        keys = key(rows.person, rows.day)
        new_episode = starts_after_gap(keys, keys, design.episode_gap_days - 1)
        rows = steps.drop(rows, ~new_episode, "events_in_episode")
    if prior := design.exclude_prior:
        reach = -prior.days if prior.days else None
        earlier = _records_near(rows, steps.event_records(prior.codes), reach, -1)
        rows = steps.drop(rows, earlier > 0, "events_after_prior_record")
    if design.require:
        confirmed = _confirmed(rows, design.require, design.outcome, records)
        rows = steps.drop(rows, ~confirmed, "events_unconfirmed")
    return rows


def _confirmed(
    events: Events, wanted: Confirmation, outcome: tuple[str, ...], records: Records
) -> Mask:
    steps, days = ArraySteps(replace(records, ignored_after=FOREVER)), (wanted.first, wanted.last)
    if wanted.table == "exposures":
        return _records_near(events, usable(steps, wanted.codes), *days) > 0
    found = _records_near(events, steps.event_records(wanted.codes), *days)
    if wanted.first <= 0 <= wanted.last:
        # The outcome's records of that day are the event itself.
        book, rows = records.event_codes, records.events
        own = rows.take((book.matching(wanted.codes) & book.matching(outcome))[rows.code])
        found -= _records_near(events, Periods(own.person, own.day, own.day), 0, 0)
    return found > 0


def _records_near(events: Events, rows: Exposures | Periods, first: int | None, last: int) -> Ints:
    """Count the rows that start `first` to `last` days after each event; None for no limit."""
    keys = key(rows.person, rows.start)
    earliest = np.full(len(events), MISSING) if first is None else events.day + first
    before = np.searchsorted(keys, key(events.person, earliest))
    return np.searchsorted(keys, key(events.person, events.day + last), side="right") - before
