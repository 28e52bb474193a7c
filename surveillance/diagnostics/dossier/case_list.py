"""The events that a dossier's estimate rests on, and the records that remain without some."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import MISSING, Ints, Mask, key
from surveillance.cases.factors import by_windows
from surveillance.cases.records import Records
from surveillance.cases.series import CaseSeries
from surveillance.cases.splitting import risk_intervals, strata
from surveillance.cases.table import segment_of
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure

_NUMBER = "number\0"  # an attribute that follows each person from the records into the series


@dataclass(frozen=True)
class CaseList:
    """Every event of the analysis, by person and day. People are numbered as in the records."""

    person: Ints
    day: Ints
    compared: Mask  # whether it takes part in the comparison with the tested window
    window: list[str]  # the estimate that it counts towards, or ""
    exposure_day: Ints  # the last start by then, else the first after; or MISSING
    dose: Ints


def case_list(
    records: Records, design: Design, window: str, last_day: date, days: tuple[date, date] | None
) -> CaseList:
    """List the events of an analysis. `days` are as in an `Inquiry`."""
    numbered = {**records.persons.attributes, _NUMBER: np.arange(len(records.persons))}
    records = replace(records, persons=replace(records.persons, attributes=numbered))
    series, (exposure, _) = clean(records, design, last_day), design.find_window(window)
    if design.kind == "concurrent":
        with_control = tuple(each for each in design.exposure if each.has_control)
        observed = risk_intervals(series, design.model_copy(update={"exposure": with_control}))
    else:
        observed = strata(series, design, days)
    segments = by_windows(observed, exposure, series.exposures[exposure.name])
    # A last place stands for the events that no segment holds.
    names = np.append(
        np.array(["", *segments.factors[0].names])[segments.levels[segments.cell, 0]], ""
    )
    stratum = np.append(segments.stratum_or_person, -1)
    holder = segment_of(segments, series.events)
    compared = holder >= 0
    if design.kind != "concurrent":
        compared &= np.isin(stratum[holder], stratum[names == window])
    person = series.persons.attributes[_NUMBER][series.events.person]
    nearest = _nearest_exposures(series, exposure)
    return CaseList(person, series.events.day, compared, names[holder].tolist(), *nearest)


def _nearest_exposures(series: CaseSeries, exposure: Exposure) -> tuple[Ints, Ints]:
    rows, events = series.exposures[exposure.name], series.events
    after = np.searchsorted(key(rows.person, rows.start), key(events.person, events.day), "right")
    owner = np.append(rows.person, -1)
    row = np.where(owner[after - 1] == events.person, after - 1, after)
    row = np.where(owner[row] == events.person, row, -1)
    return np.append(rows.start, MISSING)[row], np.append(rows.dose, 0)[row]


def without_events(records: Records, design: Design, cases: CaseList, dropped: Mask) -> Records:
    """Remove events, each with the records that follow it up to the person's next event.

    Otherwise a later record of the same episode, which nobody reviewed, would take its place.
    """
    rows = records.events
    event = np.searchsorted(key(cases.person, cases.day), key(rows.person, rows.day), "right") - 1
    gone = np.append(dropped, False)[event] & (np.append(cases.person, -1)[event] == rows.person)
    gone &= records.event_codes.matching(design.outcome)[rows.code]
    return replace(records, events=rows.take(~gone))
