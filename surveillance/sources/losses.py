"""Warn of what a design did not read, match or compare, with counts and a remedy.

The cases at hand are asked first, and the whole source only to confirm what they suggest.
"""

import re
from collections.abc import Iterator, Mapping
from datetime import date, timedelta

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.code_book import CodeBook
from surveillance.cases.days import MISSING, Mask, to_date, to_day
from surveillance.cases.records import ExposureRecords, Records, Request
from surveillance.cases.series import CaseSeries
from surveillance.diagnostics.census import holds_cases_only
from surveillance.diagnostics.coverage import tested_windows
from surveillance.diagnostics.heaping import heaped_dates
from surveillance.diagnostics.losses import Loss, loss, window_losses
from surveillance.diagnostics.overruns import past_next_dose
from surveillance.errors import SourceError
from surveillance.protocol.codes import by_rule
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure
from surveillance.sources.codes import nearly_matching
from surveillance.sources.interface import CodedTable, Source, code_lists, unmatched_codes
from surveillance.sources.tables import OPTIONAL, REQUIRED
from surveillance.studies.estimators import with_implied_keys

_MOST_NAMED = 5
_MOST_VALUES = 12
_FEWEST_TO_NAME = 5  # people, even where nothing else is masked
_LIKE_AN_END = re.compile("end|stop|until|thru|finish|discont|suppl|duration|days|^to", re.I)
_LONG_DAYS, _LONG_SHARE = 365, 0.25
_LAST_PLACEHOLDER = date(1901, 1, 1)
_NO_DEATHS = (
    "the source records no case's death, so the event-dependent observation model is the standard "
    "one; fill death_date in persons, or name the censoring column as censor in [source.one_table]"
)

Present = Mapping[CodedTable, tuple[str, ...]]


def loss_warnings(
    source: Source,
    records: Records,
    design: Design,
    days: tuple[date | None, date],
    window: str | None = None,
    min_cell_count: int = 0,
    baseline_days: int | None = None,
    present: Present | None = None,
) -> list[str]:
    """Return warnings of the `records` left out. Counts under `min_cell_count` are masked.

    With a `window` they are a monitor's, whose SCRI strata count once their windows have ended;
    or at once if its looks are cumulative, and so have `baseline_days`.
    """
    first, last = days
    if first and design.kind == "scri" and all(each.is_fixed for each in design.windows):
        first += timedelta(design.window_span - 1)  # a look reads that far back
    ending_in = (first or date.min, last) if window and baseline_days is None else None
    found = losses(
        source,
        records,
        design,
        days,
        window,
        ending_in,
        min_cell_count,
        baseline_days or 0,
        present,
    )
    # In a large source, a few such events would be warned of at every look. A dossier has them.
    return [each.text(min_cell_count) for each in found if not (window and each.is_slight)]


def losses(
    source: Source,
    records: Records,
    design: Design,
    days: tuple[date | None, date],
    window: str | None = None,
    ending_in: tuple[date, date] | None = None,
    fewest_to_name: int = 0,
    baseline_days: int = 0,
    present: Present | None = None,
    series: CaseSeries | None = None,
) -> list[Loss]:
    """Find what a design leaves out. No value is named that under `fewest_to_name` people have.

    `baseline_days` precede the exposure on purpose. With the codes that are `present` in each
    table, the source is searched for near matches only if they hold one. `series` are the cleaned
    records, where the caller has them already.
    """
    design = with_implied_keys(design)
    first_day = None if design.kind == "scri" else days[0]
    tested = list(dict.fromkeys(exposure for exposure, _ in tested_windows(design, window)))
    own = {each: _rows_of(records, each) for each in design.exposure}
    if not (exposed := series):
        # Only the exposed have a window, and they are often few.
        near = [own[each].person[_may_reach(own[each], each, days)] for each in tested]
        people = np.flatnonzero(np.bincount(np.concatenate(near)))
        exposed = clean(records.of_people(people), design, days[1], first_day)
    found = [
        *map(Loss, records.doubts),
        *map(loss, unmatched_codes(source, design)),
        *(
            each
            for table, codes in code_lists(design)
            for each in _near(source, table, codes, present)
        ),
        *_empty_subgroups(source, records, design, max(fewest_to_name, _FEWEST_TO_NAME)),
        *(each for exposure in own for each in _no_ends(source, own[exposure], exposure)),
        *heaped_dates(records, design),
        *window_losses(exposed, design, window, ending_in),
        *map(loss, past_next_dose(records, design, days[1], first_day)),
    ]
    if design.kind == "concurrent" and days[0] is None:  # too slow a question for every look
        found += _cases_only(source, design)
    if design.model == "event-dependent-observation" and (records.persons.death == MISSING).all():
        found.append(loss(_NO_DEATHS))
    long_days = _LONG_DAYS + baseline_days
    could_precede = not first_day or (days[1] - first_day).days > long_days
    if (
        design.kind == "sccs"
        and could_precede
        and not (design.calendar or design.calendar_spline_df)
    ):
        series = series or clean(records, design, days[1], first_day)
        found += [
            each
            for exposure in tested
            for each in _before_launch(source, series, exposure, long_days)
        ]
    return list(dict.fromkeys(found))


def _rows_of(records: Records, exposure: Exposure) -> ExposureRecords:
    rows = records.exposures
    return rows.take(np.flatnonzero(records.exposure_codes.matching(exposure.codes)[rows.code]))


def _may_reach(rows: ExposureRecords, exposure: Exposure, days: tuple[date | None, date]) -> Mask:
    if not (days[0] and all(window.is_fixed for window in exposure.windows)):
        return np.ones(len(rows), dtype=bool)
    before = min(window.first.offset for window in exposure.windows)
    after = max(window.last.offset for window in exposure.windows)
    return (rows.start + after >= to_day(days[0])) & (rows.start + before <= to_day(days[1]))


def _cases_only(source: Source, design: Design) -> Iterator[Loss]:
    if holds_cases_only(source.population(Request(design.outcome, design.exposure_codes))):
        yield loss(
            "nearly everyone in the source has the outcome, as in an extract of cases, and a "
            "concurrent comparison with other cases is biased; use the whole population, or "
            'kind = "scri"'
        )


def _near(
    source: Source, table: CodedTable, codes: tuple[str, ...], present: Present | None
) -> Iterator[Loss]:
    lists = codes, *(rule.left_out for rule in by_rule(codes))
    if present and not any(nearly_matching(each, present[table]) for each in lists):
        return
    try:
        near = source.near_matches(table, codes)
    except SourceError as problem:
        # It goes through the whole table, and must not hold up a look that has its records.
        yield loss(f"{table} could not be searched for misspelt codes: {problem}")
        return
    if near:
        if any(re.search(r"^\d{16}|\d[eE]\+\d", code) for code in near):
            remedy = "a spreadsheet seems to have rounded them, so export the codes again as text"
        else:
            remedy = 'if they are meant, add them, or set match = "loose" for case and dots'
        yield _records_of(near, f"in {table} nearly match a listed code, and are left out", remedy)
    for rule in by_rule(codes):
        if rule.left_out and (near := source.near_matches(table, rule.left_out)):
            book = CodeBook(tuple(near))
            kept = {c: near[c] for c, hit in zip(near, book.matching(codes), strict=True) if hit}
            if kept:
                what = f"in {table} nearly match a code in except, and are kept"
                yield _records_of(kept, what, 'add them to except, or set match = "loose"')


def _records_of(counts: dict[str, int], what: str, remedy: str) -> Loss:
    named = ", ".join(map(repr, list(counts)[:_MOST_NAMED]))
    if len(counts) > _MOST_NAMED:
        named += f" and {len(counts) - _MOST_NAMED:,} more"
    return loss(f"records {what}: ", sum(counts.values()), f" coded {named}; {remedy}")


def _empty_subgroups(
    source: Source, records: Records, design: Design, fewest: int
) -> Iterator[Loss]:
    for attribute, values in design.subgroup:
        among_cases = records.persons.attributes[attribute]
        if np.isin(values, among_cases).all():
            continue
        counts = source.attribute_counts(attribute)
        if not (absent := [value for value in values if value not in counts]):
            continue
        common = sorted((v for v in counts if counts[v] >= fewest), key=lambda v: (-counts[v], v))
        named = [f"{value!r} ({counts[value]:,})" for value in common[:_MOST_VALUES]]
        if len(named) < len(counts):
            named.append("rarer ones, which are not shown")
        yield loss(
            f"nobody in persons has {attribute} = {' or '.join(map(repr, absent))}; write the "
            f"subgroup's values exactly as the source does. It has: {', '.join(named) or 'none'}"
        )


def _no_ends(source: Source, rows: ExposureRecords, exposure: Exposure) -> Iterator[Loss]:
    if not (exposure.needs_ends and len(rows)) or ((rows.end != MISSING) | (rows.supply > 0)).any():
        return
    own = (*REQUIRED["exposures"], *OPTIONAL["exposures"])
    likely = [c for c in source.columns("exposures") if c not in own and _LIKE_AN_END.search(c)]
    remedy = "fill end_date or days_supply in exposures"
    if likely:
        remedy = (
            f"if the column {' or '.join(map(repr, likely[:3]))} has it, name it as end_date or "
            "days_supply in [source.columns.exposures]"
        )
    yield loss(
        f"the design needs to know when {exposure.name} ends, and the cases' ",
        len(rows),
        f" records of it give no end, so each counts as one day; {remedy}",
    )


def _before_launch(
    source: Source, series: CaseSeries, exposure: Exposure, long_days: int
) -> Iterator[Loss]:
    rows, periods = series.exposures[exposure.name], series.periods
    if not len(rows):
        return

    def share_before(day: int) -> float:
        if day - periods.start.min() < long_days:
            return 0.0
        before = np.minimum(periods.end + 1, day) - periods.start
        return float(before[before > 0].sum() / (periods.end - periods.start + 1).sum())

    if share_before(rows.start.min()) < _LONG_SHARE:
        return
    launch = source.first_exposure(exposure.codes, _LAST_PLACEHOLDER)
    launch = min(launch or date.max, to_date(rows.start.min()))
    if (share := share_before(to_day(launch))) >= _LONG_SHARE:
        # The month alone, since the day is one person's.
        yield loss(
            f"{share:.0%} of the observed days, with ",
            int(np.count_nonzero(series.events.day < to_day(launch))),
            f" events, precede the source's first {exposure.name} in {launch:%Y-%m}, so any change "
            "in the event rate since then passes for an effect; set study_start near that month, "
            "or adjust with calendar",
        )
