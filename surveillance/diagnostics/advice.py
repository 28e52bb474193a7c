"""Weaknesses of a design that show before any analysis."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.records import Records
from surveillance.cases.series import CaseSeries
from surveillance.diagnostics.coverage import (
    day_range,
    described,
    holds_day_zero,
    is_pre_exposure,
    tested_windows,
    window_on,
)
from surveillance.protocol.calendar import Length
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.windows import Exposure, Window

_INFANCY_DAYS = 731
_PROMPT_DAYS = 28
_PRESET = 'Or leave all such choices to preset = "campaign".'


def advise(
    design: Design,
    window: str | None = None,
    interval: Length | None = None,
    records: Records | CaseSeries | None = None,
) -> list[str]:
    """Return advice on a design.

    `window` and `interval` are a monitor's, and `records` show ages and doses that no key states.
    """
    series = clean(records, design, date.max) if isinstance(records, Records) else records
    if series and not len(series.events):
        series = None
    tested = tested_windows(design, window)
    return [
        *_day_zero(design, tested),
        *_infants(design, series),
        *_unmatched_ages(design),
        *_long_windows(design, tested, interval),
        *_several_doses(design, series),
    ]


def advise_monitor(monitor: Monitor, records: Records | None = None) -> list[str]:
    interval = None if monitor.is_cumulative else monitor.interval
    on_looks = _cumulative_looks(monitor) if monitor.is_cumulative else ()
    concurrent = _concurrent_looks(monitor) if monitor.design.kind == "concurrent" else ()
    return [*advise(monitor.design, monitor.window, interval, records), *on_looks, *concurrent]


def _cumulative_looks(monitor: Monitor) -> Iterator[str]:
    """Yield advice on cumulative looks, by the error rates in the campaign evidence."""
    design = monitor.design
    if monitor.maxsprt and monitor.maxsprt.max_events:
        yield (
            "max_events counts every event of a cumulative look, also of the baseline and of the "
            "unexposed, so the MaxSPRT may end before the campaign begins. Use max_expected."
        )
    if design.kind == "scri" and not monitor.delay and monitor.lag_days < _PROMPT_DAYS:
        yield (
            "Records that are still on their way are missing mostly from the control window, "
            "which feigns harm. Unless they arrive within lag_days, set delay."
        )
    if design.kind != "sccs":
        return
    has_pre_exposure = any(map(is_pre_exposure, design.windows))
    if design.calendar != "week":
        without = ", and remove the pre-exposure window" if has_pre_exposure else ""
        yield (
            "The window is compared with earlier days, so an epidemic, or a season that is not "
            f'adjusted for, passes for harm. Set calendar = "week"{without}. {_PRESET}'
        )
    elif has_pre_exposure:
        yield (
            'With calendar = "week", a pre-exposure window hides about half of the moderate harms '
            "of an outcome that postpones vaccination. Remove that window."
        )
    if not (design.episode_gap_days or design.first_event_only):
        yield (
            "Follow-up visits repeat a code, so one illness counts several times and chance "
            "passes for harm. Set episode_gap_days = 180."
        )
    exposure, tested = design.find_window(monitor.window)
    day_zero = window_on(exposure, 0)
    if day_zero != tested and not (day_zero and day_zero.rank >= tested.rank):
        yield (
            "A code that is noted at the visit for a later dose falls in the window of the dose "
            f'before. Add the window {{ name = "day0", from = 0, to = 0, priority = '
            f"{tested.priority + 1} }}."
        )
    if design.age_cuts_years:
        yield (
            "People grow older between the baseline and the window, mostly within one age group. "
            "Where the rate rises steeply with age, that gives a few more false signals than "
            "alpha. Use age_spline_df."
        )


def _concurrent_looks(monitor: Monitor) -> Iterator[str]:
    if not monitor.is_cumulative and monitor.lag_days < _PROMPT_DAYS:
        yield (
            "An interval look is frozen after lag_days, and an event that arrives later is never "
            'counted. Unless records arrive by then, set looks = "cumulative".'
        )
    if monitor.maxsprt and monitor.maxsprt.max_expected:
        yield (
            "Until people of like age reach the control window, an event is expected in the "
            "tested window for certain. It uses up max_expected and tells nothing, so the test "
            "may end blind. Give the monitor planned_doses in place of max_expected, and let the "
            'control window run to "forever". preset = "campaign" finds far more harms still.'
        )


def _named(design: Design, exposure: Exposure, window: Window) -> str:
    """Name a window, without a sole exposure so that like monitors get the same advice."""
    return exposure.estimate_name(window) if len(design.exposure) > 1 else f"“{window.name}”"


def _day_zero(design: Design, tested: list[tuple[Exposure, Window]]) -> Iterator[str]:
    for exposure, window in tested:
        if holds_day_zero(exposure, window) or holds_day_zero(exposure, window, duration=28):
            yield (
                f"The tested window {_named(design, exposure, window)} includes day 0. An event "
                "that leads to the exposure being recorded that day then looks like harm. Unless "
                "the effect is immediate, start it on day 1 and give day 0 a window of its own."
            )


def _infants(design: Design, series: CaseSeries | None) -> Iterator[str]:
    if design.adjusts_for_age or design.kind not in ("sccs", "scri"):
        return
    oldest = design.age_limits[1]
    are_infants = oldest is not None and oldest <= _INFANCY_DAYS
    if series:
        ages = series.events.day - series.persons.birth[series.events.person]
        are_infants = bool(np.median(ages) <= _INFANCY_DAYS)
    if are_infants:
        yield (
            "The cases are mostly infants under two, and the design has no age adjustment. Both "
            "illness and vaccination change from month to month at that age, so age will pass for "
            "an effect. Set age_cuts_days, about 30 days apart, or age_spline_df."
        )


def _unmatched_ages(design: Design) -> Iterator[str]:
    if design.kind == "concurrent" and not design.adjusts_for_age:
        yield (
            "The design compares different people, and has no age groups. Where a campaign moves "
            "from old to young, those in the control window are older than those in the risk "
            "window, and that hides or feigns harm. Set age_cuts_years, and match on whatever "
            "else decides who is exposed first."
        )


def _long_windows(
    design: Design, tested: list[tuple[Exposure, Window]], interval: Length | None
) -> Iterator[str]:
    if interval is None or design.kind in ("scri", "concurrent"):
        return
    for exposure, window in tested:
        first, last = day_range(window)
        if last - first + 1 > interval.mean_days / 2:
            yield (
                f"The tested window {_named(design, exposure, window)} ({described(window)}) is "
                f"long for an interval of {interval}. A look compares days within its own "
                "interval, so few control days are left and power is lost. Use a longer interval, "
                'looks = "cumulative", or kind = "scri" with a control window.'
            )


def _several_doses(design: Design, series: CaseSeries | None) -> Iterator[str]:
    if design.observe_from != "exposure" or design.kind == "concurrent":
        return
    if series:
        people = np.concatenate([rows.person for rows in series.exposures.values()])
        several = len(np.unique(people)) < len(people)
    else:
        several = len(design.exposure) > 1
    if several or any(exposure.by_dose for exposure in design.exposure):
        opening = "There are several doses, and observation begins at the first."
    elif series is None:
        opening = "Observation begins at the first exposure, which suits one dose, not several."
    else:
        return
    yield (
        f'{opening} With observe_from = "exposure", an event can still delay or cancel a later '
        'dose, which raises the estimate. Use kind = "scri" with a control window that ends '
        'before the next dose, or a study with model = "event-dependent-exposure".'
    )
