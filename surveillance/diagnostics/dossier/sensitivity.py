"""Other analyses of the same question, each open to different biases."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surveillance.cases.days import key
from surveillance.cases.series import CaseSeries
from surveillance.diagnostics.coverage import (
    day_range,
    described,
    holds_day_zero,
    holds_later_day_zero,
    is_pre_exposure,
)
from surveillance.diagnostics.result import NoAnswerError
from surveillance.diagnostics.variants import as_standard, span
from surveillance.protocol.conflicts import TIME_KEYS
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Edge, Exposure, Window
from surveillance.studies.estimators import with_implied_keys

_QUESTIONS = (
    *("effect_modifier", "compare", "second_outcome", "bootstrap"),
    *("no_effect", "interactions", "risk_curve"),
)
_LEAST_CONTROL_DAYS = 28
_LEAST_DEATHS = 10
_MOST_DAYS_BY_WEEK, _EPISODE_DAYS = 3 * 365, 180


@dataclass(frozen=True)
class MainAnalysis:
    """The main analysis, from which the others are derived."""

    design: Design
    series: CaseSeries
    exposure: Exposure
    window: Window
    duration: int  # of a typical exposure, in days after its start

    @cached_property
    def plain(self) -> Design:
        return self.design.variant(**dict.fromkeys(_QUESTIONS))

    @cached_property
    def standard(self) -> Design:
        return as_standard(self.plain, self.series).variant()

    def with_windows(self, design: Design, windows: list[Window]) -> list[dict[str, Any]]:
        """Return the design's exposures as written, the tested one with these windows."""
        changed = {"windows": [window.written() for window in windows]}
        return [
            {**exposure.written(), **(changed if exposure.name == self.exposure.name else {})}
            for exposure in design.exposure
        ]

    def alone(self, windows: list[Window]) -> list[dict[str, Any]]:
        changed = {"windows": [window.written() for window in windows], "end_at_next_dose": False}
        return [{**self.exposure.written(), **changed}]

    def unused_name(self, name: str) -> str:
        while name in {window.name for window in self.exposure.windows}:
            name += "+"
        return name

    @property
    def holds_later_day_zero(self) -> bool:
        rows, window = self.series.exposures[self.exposure.name], self.window
        is_self_controlled = self.design.kind in ("sccs", "scri")
        return (
            is_self_controlled
            and window.is_fixed
            and not holds_day_zero(self.exposure, window)
            and holds_later_day_zero(self.exposure, window, rows)
        )

    def day_zero(self) -> Window:
        """A window for the day of each dose that outranks all others."""
        highest = max(window.priority for window in self.exposure.windows)
        return span(self.unused_name("day0"), 0, 0).model_copy(update={"priority": highest + 1})

    def short_period(self, kind: str, **keys: Any) -> Design:
        if self.window.first.offset < 0:
            raise NoAnswerError("The tested window begins before exposure.")
        self.require_no_amount()
        dropped = dict.fromkeys((*TIME_KEYS, "baseline_rates", "stratum_year_from"))
        dropped |= dict.fromkeys(("observe_from", "observe_past_death"))
        return self.standard.variant(
            kind=kind, exposure=self.alone([self.window]), **dropped, **keys
        )

    def require_no_amount(self) -> None:
        if self.exposure.amount:
            raise NoAnswerError("It takes no quantitative exposure.")

    def require_ends(self) -> None:
        if any(window.last.anchor == "forever" for window in self.exposure.windows):
            raise NoAnswerError("It needs windows that end.")


# Each of these gives a design and a few words on it, or says why it does not apply.


def _standard(question: MainAnalysis) -> tuple[Design, str]:
    return question.standard, "All other observed days are the reference."


def _scri(question: MainAnalysis) -> tuple[Design, str]:
    question.require_ends()
    if any(exposure.measurement for exposure in question.design.exposure):
        raise NoAnswerError("It takes no measurement.")
    windows = list(question.exposure.estimated_windows)
    first, last = day_range(question.window, question.duration)
    start = max(0, *(window.last.offset for window in windows)) + 1
    end = start + int(max(_LEAST_CONTROL_DAYS, min(2 * (last - first + 1), 365))) - 1
    anchor: Any = "start" if all(window.is_fixed for window in windows) else "end"
    control = span(question.unused_name("control"), start, end, control=True).model_copy(
        update={"first": Edge(anchor, start), "last": Edge(anchor, end)}
    )
    exposures = question.with_windows(question.standard, [control, *windows])
    # A dose's control days often lie in the next one's windows; its person's others stand in.
    rows = question.series.exposures[question.exposure.name]
    is_crowded = (np.diff(key(rows.person, rows.start)) <= start).any() and anchor == "start"
    stratum = "person" if is_crowded or question.design.stratum_year_from else None
    design = question.standard.variant(kind="scri", exposure=exposures, stratum=stratum)
    return design, f"Only {described(control)} are the reference."


def _case_crossover(question: MainAnalysis) -> tuple[Design, str]:
    question.require_ends()
    # Far enough apart that an exposure in a control period has no window on the event's day.
    reach = max(day_range(w, question.duration)[1] for w in question.exposure.estimated_windows)
    days = int(reach) + 1 if question.window.is_fixed else max(int(reach) + 1, _LEAST_CONTROL_DAYS)
    periods = int(np.clip(60 // max(days, 1), 1, 4))
    design = question.short_period("case-crossover", control_periods=periods, period_days=days)
    earlier = "one earlier period" if periods == 1 else f"{periods} earlier periods"
    return design, f"Odds of exposure before a first event, against {earlier} {days} days apart."


def _sequence_symmetry(question: MainAnalysis) -> tuple[Design, str]:
    if not question.window.is_fixed:
        raise NoAnswerError("It needs a window of fixed days.")
    if question.exposure.by_dose:
        raise NoAnswerError("It uses first exposures only, and gives no estimate by dose.")
    if question.window.doses:
        raise NoAnswerError("It uses first exposures only, and the window is for certain doses.")
    note = "First events in the window, against the mirrored days before the first exposure."
    return question.short_period("sequence-symmetry"), note


def _first_events(question: MainAnalysis) -> tuple[Design, str]:
    if with_implied_keys(question.design).first_event_only:
        raise NoAnswerError("The main analysis already counts first events only.")
    return question.plain.variant(first_event_only=True), "Repeat events are left out."


def _without_day_zero(question: MainAnalysis) -> tuple[Design, str]:
    if question.exposure.measurement:
        raise NoAnswerError("A measurement has no day of exposure.")
    is_own = holds_day_zero(question.exposure, question.window, question.duration)
    if not (is_own or question.holds_later_day_zero):
        raise NoAnswerError("The tested window already leaves day 0 out.")
    if day_range(question.window, question.duration) == (0, 0):
        raise NoAnswerError("The tested window is day 0 alone.")
    if question.design.kind == "concurrent":
        raise NoAnswerError("Other windows would need the whole population counted again.")
    windows = list(question.exposure.windows)
    if question.design.kind in ("sccs", "scri"):
        like_tested = {"priority": question.window.priority, "doses": question.window.doses}
        day_zero = question.day_zero()
        windows.append(day_zero.model_copy(update=like_tested) if is_own else day_zero)
    else:
        later = question.window.model_copy(update={"first": Edge("start", 1)})
        windows[windows.index(question.window)] = later
    design = question.plain.variant(exposure=question.with_windows(question.plain, windows))
    return design, "The day of exposure is taken out of the window."


def _by_week(question: MainAnalysis) -> tuple[Design, str]:
    """Return the campaign preset's design, which adjusts for each calendar week."""
    design, periods = question.standard, question.series.periods
    question.require_no_amount()
    if question.design.calendar == "week" or question.design.kind == "concurrent":
        raise NoAnswerError("The main analysis already compares within weeks or days.")
    if periods.end.max() - periods.start.min() > _MOST_DAYS_BY_WEEK:
        raise NoAnswerError("The study spans too many weeks.")
    windows = [w for w in question.exposure.estimated_windows if not is_pre_exposure(w)]
    if question.window not in windows:
        raise NoAnswerError("The tested window begins before exposure.")
    if question.holds_later_day_zero:
        windows.append(question.day_zero())
    keys: dict[str, Any] = dict.fromkeys(("season", "season_spline_df", "calendar_spline_df"))
    if not (design.first_event_only or design.episode_gap_days):
        keys["episode_gap_days"] = _EPISODE_DAYS
    exposures = question.with_windows(design, windows)
    note = "Each calendar week has its own rate, and the records of one illness count once."
    return design.variant(calendar="week", exposure=exposures, **keys), note


def _event_dependent_exposure(question: MainAnalysis) -> tuple[Design, str]:
    question.require_no_amount()
    windows = [w for w in question.exposure.estimated_windows if w.first.offset >= 0]
    if question.window not in windows or not all(window.is_fixed for window in windows):
        raise NoAnswerError("It needs windows of fixed days, from day 0 on.")
    if (during := question.design.observe_during) and during.last.anchor != "forever":
        raise NoAnswerError("It needs a planned end of observation, and observe_during has none.")
    design = question.standard.variant(
        model="event-dependent-exposure",
        exposure=question.alone(windows),
        first_event_only=True,
        observe_from=None,
        stratum_year_from=None,
    )
    return design, "First events; exposures after the event are ignored."


def _event_dependent_observation(question: MainAnalysis) -> tuple[Design, str]:
    periods = question.series.periods
    death = question.series.persons.death[periods.person]
    if np.count_nonzero((periods.start <= death) & (death <= periods.end)) < _LEAST_DEATHS:
        raise NoAnswerError("Too few cases, if any, died under observation.")
    design = question.standard.variant(
        model="event-dependent-observation",
        first_event_only=True,
        observe_past_death=None,
        stratum_year_from=None,
    )
    return design, "First events; allows for an event that hastens death."


@dataclass(frozen=True)
class Analysis:
    label: str
    derive: Callable[[MainAnalysis], tuple[Design, str]]
    disagreement: str  # what it suggests
    method: tuple[str, str] | None = None  # kind and model, where it is a method of its own


ANALYSES = {
    "standard": Analysis(
        "Standard SCCS",
        _standard,
        "The result depends on the method: look to the assumption that the main one avoids.",
        ("sccs", "standard"),
    ),
    "scri": Analysis(
        "Risk interval (SCRI)",
        _scri,
        "The result depends on which days are the reference: a trend in age or season may be "
        "unadjusted, or the risk may outlast the window.",
        ("scri", "standard"),
    ),
    "by_week": Analysis(
        "Week by week",
        _by_week,
        "A season, an epidemic or repeated records explain some or all of the main estimate.",
    ),
    "case_crossover": Analysis(
        "Case-crossover",
        _case_crossover,
        "It ignores all time after the event, so events may be changing later exposure or "
        "observation; or else a trend in uptake biases the case-crossover itself.",
        ("case-crossover", "standard"),
    ),
    "sequence_symmetry": Analysis(
        "Sequence symmetry",
        _sequence_symmetry,
        "Its reference is the days just before exposure. A higher ratio suggests that events "
        "delay exposure, and a lower one that they prompt it.",
        ("sequence-symmetry", "standard"),
    ),
    "first_events": Analysis(
        "First events only",
        _first_events,
        "Repeat events drive the main estimate: one illness may be recorded several times, or "
        "raise the risk of the next.",
    ),
    "without_day_zero": Analysis(
        "Without day 0",
        _without_day_zero,
        "The main estimate rests on the day of exposure. Unless the effect is immediate, the "
        "event probably led to the exposure or to its being recorded, and not the reverse.",
    ),
    "event_dependent_exposure": Analysis(
        "Event-dependent exposure",
        _event_dependent_exposure,
        "Events may delay or cancel later exposures; if so, prefer this estimate.",
        ("sccs", "event-dependent-exposure"),
    ),
    "event_dependent_observation": Analysis(
        "Event-dependent observation",
        _event_dependent_observation,
        "Events may shorten observation by death; if so, prefer this estimate.",
        ("sccs", "event-dependent-observation"),
    ),
}


def analyses_for(design: Design) -> dict[str, Analysis]:
    """Return every sensitivity analysis but the one with the main analysis's method."""
    method = (design.kind, "standard" if design.model == "semiparametric" else design.model)
    return {key: analysis for key, analysis in ANALYSES.items() if analysis.method != method}
