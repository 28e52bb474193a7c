"""Split a case series as its design says."""

import math
from dataclasses import replace
from datetime import date

import numpy as np

from surveillance.cases import amounts, factors, splines
from surveillance.cases.days import MISSING, key, to_day
from surveillance.cases.runs import containing, starts_run
from surveillance.cases.segments import CELLS_WORTH_LISTING, Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.table import segment_of
from surveillance.cases.timeline import ranked_cover, tiers, window_days, window_spans
from surveillance.protocol.design import Design


def split(
    series: CaseSeries, design: Design, ending_in: tuple[date, date] | None = None
) -> Segments:
    """Split observed time into strata and cells.

    `ending_in` keeps only the SCRI strata whose last window day falls in that range.
    """
    return by_design(strata(series, design, ending_in), series, design)


def strata(
    series: CaseSeries, design: Design, ending_in: tuple[date, date] | None = None
) -> Segments:
    """Return the days that a self-controlled design compares, each with its stratum."""
    if design.kind == "scri":
        segments = risk_intervals(series, design, ending_in)
    else:
        segments = Segments.whole(series.periods)
    year_from = design.stratum_year_from
    return factors.in_years(segments, year_from) if year_from else segments


def has_fixed_cells(design: Design) -> bool:
    """Whether any set of cases gets the same cells and parameters, so batches can be joined."""
    follows_the_data = (
        design.calendar
        or design.model != "standard"
        or any((design.age_spline_df, design.season_spline_df, design.calendar_spline_df))
        or any(exposure.by_dose or exposure.amount for exposure in design.exposure)
    )
    cells = math.prod(len(exposure.estimated_windows) + 1 for exposure in design.exposure)
    cells *= len(design.age_cuts_days) + len(design.age_cuts_years) + 1
    cells *= 12 // factors.MONTHS_IN[design.season or "year"]
    return not follows_the_data and cells <= CELLS_WORTH_LISTING


def by_design(
    segments: Segments, series: CaseSeries, design: Design, events: int | None = None
) -> Segments:
    """Cut any observed time by the design's windows, then by its time adjustment.

    `events` is their true number, for a series that holds copies of them.
    """
    for exposure in design.exposure:
        by = amounts.by_amount if exposure.amount else factors.by_windows
        segments = by(segments, exposure, series.exposures[exposure.name])
    if design.baseline_rates:
        segments = factors.by_rates(segments, series.persons.birth, design.baseline_rates)
    if design.age_cuts_days:
        segments = factors.by_age_in_days(segments, series.persons.birth, design.age_cuts_days)
    if design.age_cuts_years:
        segments = factors.by_age_in_years(segments, series.persons.birth, design.age_cuts_years)
    if design.season:
        segments = factors.by_season(segments, design.season)
    if design.calendar:
        segments = factors.by_calendar(segments, design.calendar)
    if design.age_spline_df or design.season_spline_df or design.calendar_spline_df:
        segments = _by_splines(segments, series, design, events)
    return segments


def _by_splines(
    segments: Segments, series: CaseSeries, design: Design, events: int | None
) -> Segments:
    holder = segment_of(segments, series.events)
    stratum = segments.stratum_or_person
    counts = np.bincount(stratum[holder[holder >= 0]], minlength=stratum.max(initial=0) + 1)
    segments = segments.keep(counts[stratum] > 0)  # other strata must not move the knots
    shares = counts.astype(np.float64) * (events / len(series.events) if events else 1)
    birth = series.persons.birth
    if df := design.age_spline_df:
        segments = splines.by_spline(segments, birth, df, "age", shares)
    if df := design.calendar_spline_df:
        segments = splines.by_spline(segments, np.zeros_like(birth), df, "calendar", shares)
    if df := design.season_spline_df:
        segments = splines.by_season_spline(segments, df, shares)
    return segments


def risk_intervals(
    series: CaseSeries, design: Design, ending_in: tuple[date, date] | None = None
) -> Segments:
    """Return an SCRI's days, each in the stratum of the exposure whose window wins it.

    Between tables the same order decides as within one, so that no event counts twice. Exposures
    that start on one day share a stratum. Unless each person is a stratum, a table without a
    control window makes none of its own, and on other days only adjusts.
    """
    by_person = design.stratum == "person"
    tables = [(series.exposures[each.name], each) for each in design.exposure]
    anchors = [rows for rows, exposure in tables if exposure.has_control or by_person]
    visits = np.sort(np.concatenate([key(rows.person, rows.start) for rows in anchors]))
    visits = visits[starts_run(visits)]
    tier, last_day, spans = tiers(design.windows), np.full(len(visits), MISSING), []
    for rows, exposure in tables:
        visit = containing(visits, visits, key(rows.person, rows.start))
        rows, visit, windows = rows.take(visit >= 0), visit[visit >= 0], exposure.windows
        start, stop, value = window_spans(rows, windows)
        row, window = np.divmod(value, len(windows))
        spans.append([start, stop, visit[row], tier[window]])
        tier = tier[len(windows) :]
        if ending_in and not by_person:
            first, last = window_days(rows, windows)
            own_last = np.where(first <= last, last, MISSING).max(axis=1)
            last_day[visit] = np.maximum(last_day[visit], own_last)
    held = np.ones(len(visits), dtype=bool)
    if ending_in and not by_person:
        held = (last_day >= to_day(ending_in[0])) & (last_day <= to_day(ending_in[1]))
    segments, owner = Segments.whole(series.periods).cut_by_timeline(
        ranked_cover(*np.hstack(spans))
    )
    stratified = replace(segments, stratum=segments.person if by_person else owner)
    return stratified.keep(np.append(held, False)[owner])
