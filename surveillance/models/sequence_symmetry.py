"""Sequence symmetry analysis with the null-effect ratio (Takeuchi et al. 2018).

Of the people with a first exposure and a first event, a have the event in the window and b in its
mirror image before the exposure. With daily counts I_t of first exposures and M_t of first events
in the whole population, the null-effect ratio is Σ_t I_t Σ_{k in window} M_{t+k} over the same sum
for the mirror image. The adjusted ratio is a / b divided by it. A first record counts only on an
observed day, in the pairs and in the daily counts.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv

from surveillance.cases.days import FOREVER, MISSING, Ints, day_of, to_day
from surveillance.cases.denominators import Denominators, Group
from surveillance.cases.records import DailyCounts, Population, Request
from surveillance.cases.runs import starts_run
from surveillance.cases.series import CaseSeries
from surveillance.errors import InputError
from surveillance.likelihood.profile import ProfilePoint, finite_interval, unbounded_estimate
from surveillance.likelihood.results import Estimate, Fit, SequenceCounts, not_estimable
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure, Window

Span = tuple[int, int]


def fit_sequence_symmetry(
    series: CaseSeries, design: Design, last_day: int, population: Callable[[Request], Population]
) -> Fit:
    """Estimate the sequence ratios up to `last_day`. Every case must have one event."""
    estimates, paired = {}, np.zeros(len(series.events), dtype=bool)
    for exposure in design.exposure:
        if series.denominators:
            exposures = _first_exposures(series.denominators, exposure, last_day)
            events = DailyCounts(*np.unique(series.events.day, return_counts=True))
        else:
            exposures, events = _first_records(population, exposure, design, last_day)
        rows = series.exposures[exposure.name]
        rows = rows.take(starts_run(rows.person))
        rows = rows.take(series.periods.hold(rows.person, rows.start))
        lag = series.events.day[rows.person] - rows.start
        for window in exposure.windows:
            spans = _window_and_mirror(window)
            after, before = ((lag >= first) & (lag <= last) for first, last in spans)
            paired[rows.person[after | before]] = True
            chance_after, chance_before = (_pairs(exposures, events, s) for s in spans)
            null_ratio = (
                chance_after / chance_before if chance_after and chance_before else math.nan
            )
            name = exposure.estimate_name(window)
            estimates[name] = sequence_ratio(int(after.sum()), int(before.sum()), null_ratio)
    attrition = {**series.attrition, "events_outside_windows": int((~paired).sum())}
    return Fit(int(paired.sum()), int(paired.sum()), attrition, estimates)


def _first_exposures(counts: Denominators, exposure: Exposure, last_day: int) -> DailyCounts:
    """Count first exposures on observed days, from the counts of `counted_design`."""
    changes = day_of(counts.steps[1:])
    days = np.arange(changes.min(initial=last_day), min(changes.max(initial=0), last_day) + 1)
    is_own = [any(name.startswith(f"{exposure.name}.") for name in cell) for cell in counts.cells]
    people = counts.on(days, [Group()], np.zeros_like(days))
    return DailyCounts(days, people[:, np.flatnonzero(is_own)].sum(axis=1))


def _first_records(
    population: Callable[[Request], Population], exposure: Exposure, design: Design, last_day: int
) -> tuple[DailyCounts, DailyCounts]:
    """Count everyone's first exposures and events, in a source that cannot apply the design."""
    if keys := design.narrowed_by:
        raise InputError(
            f'with {keys[0]}, kind = "sequence-symmetry" has the database count first exposures '
            "on observed days, which takes PostgreSQL, SQLite or DuckDB; export the tables to "
            "files, or narrow them in [source.queries] and remove the key"
        )
    first_day = to_day(design.study_start) if design.study_start else MISSING + 1
    last_day = min(last_day, to_day(design.study_end) if design.study_end else FOREVER)
    totals = population(Request(design.outcome, exposure.codes))
    exposures, events = (
        DailyCounts(each.day, each.count * ((each.day >= first_day) & (each.day <= last_day)))
        for each in (totals.first_exposures, totals.first_events)
    )
    return exposures, events


def _window_and_mirror(window: Window) -> tuple[Span, Span]:
    """Return a window and its mirror image. One that holds day 0 is matched by length."""
    first, last = window.first.offset, window.last.offset
    return (first, last), (-last - 1, -1) if first == 0 else (-last, -first)


def _pairs(exposures: DailyCounts, events: DailyCounts, span: Span) -> float:
    cumulative = np.append(0, np.cumsum(events.count)).astype(float)

    def events_before(day: Ints) -> np.ndarray:
        return cumulative[np.searchsorted(events.day, day)]

    within = events_before(exposures.day + span[1] + 1) - events_before(exposures.day + span[0])
    return float(exposures.count @ within)


def sequence_ratio(after: int, before: int, null_ratio: float) -> Estimate:
    """Estimate the adjusted sequence ratio, with Clopper-Pearson limits.

    `after` is binomial with odds RI × `null_ratio`.
    """
    total = after + before
    crude = after / before if before else math.inf if after else math.nan
    counts = SequenceCounts(before, crude, null_ratio)
    if not total or math.isnan(null_ratio):
        return replace(not_estimable(after), sequence=counts)

    def profile(log_ri: float) -> ProfilePoint:
        log_odds = log_ri + math.log(null_ratio)
        normaliser = float(np.logaddexp(0, log_odds))
        share = math.exp(log_odds - normaliser)
        value = after * log_odds - total * normaliser
        return ProfilePoint(value, after - total * share, -total * share * (1 - share))

    low = float(betaincinv(after, before + 1, 0.025)) if after else 0.0
    high = float(betaincinv(after + 1, before, 0.975)) if before else 1.0
    exact = low / (1 - low) / null_ratio, high / (1 - high) / null_ratio if before else math.inf
    if not (after and before):
        return replace(unbounded_estimate(profile, 0.0, after), exact_ci=exact, sequence=counts)
    log_ri, se = math.log(crude / null_ratio), math.sqrt(1 / after + 1 / before)
    interval = finite_interval(profile, profile(log_ri).value, log_ri, se)
    return Estimate(after, log_ri, se, interval, exact_ci=exact, sequence=counts)
