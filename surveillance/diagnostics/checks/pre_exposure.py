"""Does the event delay or prompt exposure? (Whitaker et al. 2009)"""

import math
from functools import partial

import numpy as np

from surveillance.cases.series import CaseSeries
from surveillance.cases.timeline import NO_WINDOW, Timeline, window_timeline
from surveillance.diagnostics.baseline import quick_estimate
from surveillance.diagnostics.coverage import described, is_pre_exposure, window_on
from surveillance.diagnostics.result import (
    CheckResult,
    NoAnswerError,
    Statistic,
    gravest,
    short_of_failing,
)
from surveillance.diagnostics.subject import Subject
from surveillance.diagnostics.variants import span
from surveillance.protocol.windows import Exposure, Window

TITLE = "Events before exposure"
BIAS = "The estimate is too high after a deficit of events, and too low after an excess."
REMEDY = 'Add a pre-exposure window, such as { name = "pre", from = -30, to = -1 }.'

# A month dilutes a postponement of a few days, so the last week is tried on its own too.
_PROBED_DAYS = (30, 7)
_LOW, _HIGH = 0.8, 1.25


def check(subject: Subject) -> CheckResult:
    later_doses = (np.diff(rows.person) == 0 for rows in subject.series.exposures.values())
    if subject.design.observe_from == "exposure" and not any(map(np.any, later_doses)):
        raise NoAnswerError("Observation begins at exposure, so no time before it is compared.")
    return gravest(_of_exposure(subject, exposure) for exposure in subject.tested_exposures)


def _of_exposure(subject: Subject, exposure: Exposure) -> CheckResult:
    name = subject.naming(exposure)
    own = [window for window in exposure.windows if is_pre_exposure(window)]
    allowed_for = _with_own_window(subject, exposure, own) if own else None

    probes, apart = [], " that no window sets apart" if own else ""
    for days in _PROBED_DAYS:
        found = subject.whole.probe(partial(_uncovered, exposure, own, days))
        if not math.isnan(found.log_ri):
            label = f"Relative incidence in the {days} days before {name}{apart}"
            probes.append((days, Statistic(label, found.ri, found.interval)))
            if _departs(probes[-1][1]):
                break
    if allowed_for and not (probes and _departs(probes[-1][1])):
        return allowed_for
    if not probes:
        why = "no case is observed then, or no event falls outside the windows"
        return CheckResult(
            "not_evaluated", f"The rate in the month before {name} cannot be estimated: {why}."
        )
    days, figure = probes[-1] if _departs(probes[-1][1]) else probes[0]
    measured = f"{days} days before {name}{apart}: the relative incidence is {figure}."
    if not figure.excludes_one:
        return CheckResult(
            "pass", f"No clear deficit or excess of events in the {measured}", figure
        )

    is_deficit = figure.value < 1
    summary = f"Events are {'scarce' if is_deficit else 'in excess'} in the {measured}"
    if not _departs(figure):
        return CheckResult("pass", f"{summary} {short_of_failing(_LOW, _HIGH)}", figure)
    if allowance := _allowance(subject, exposure, days, is_deficit):
        return CheckResult("pass", f"{summary} {allowance}", figure)
    bias = (
        "The estimate is too high: an event seems to delay or cancel exposure, which empties "
        "part of the reference time."
        if is_deficit
        else "The estimate is too low: an event seems to prompt exposure, which crowds part of "
        "the reference time."
    )
    return CheckResult("fail", summary, figure, bias, _remedy(subject, days, is_deficit, bool(own)))


def _uncovered(exposure: Exposure, own: list[Window], days: int, series: CaseSeries) -> Timeline:
    """Return the days before an exposure that lie in no pre-exposure window."""
    probe = span("pre", -days, -1)
    above = (window.model_copy(update={"priority": 1}) for window in own)
    timeline = window_timeline(series.exposures[exposure.name], [probe, *above])
    is_probe = timeline.values % (len(own) + 1) == 0
    return Timeline(timeline.keys, np.where(is_probe, timeline.values, NO_WINDOW))


def _with_own_window(subject: Subject, exposure: Exposure, windows: list[Window]) -> CheckResult:
    window = max(windows, key=lambda window: window.last.offset)
    summary = f"The design sets {described(window)} apart as a pre-exposure window"
    baseline = subject.compared
    index = baseline.table.index_of(exposure.first_estimate(window))
    if index is not None:
        found = quick_estimate(baseline.likelihood, baseline.maximum, index)
        if not math.isnan(found.log_ri):
            figure = Statistic(
                f"Relative incidence on {described(window)}", found.ri, found.interval
            )
            summary += f"; its relative incidence is {figure}."
            if _departs(figure):
                effect = "delay" if found.ri < 1 else "prompt"
                summary += f" Events seem to {effect} exposure, which that window allows for."
            return CheckResult("pass", summary, figure)
    return CheckResult("pass", f"{summary}.")


def _departs(figure: Statistic) -> bool:
    assert figure.ci
    return figure.ci[1] < _LOW or figure.ci[0] > _HIGH


def _allowance(subject: Subject, exposure: Exposure, days: int, is_deficit: bool) -> str | None:
    """Say why the design is not biased by those days; None if it is."""
    design, has_pre_exposure = subject.design, any(map(is_pre_exposure, exposure.windows))
    if design.model == "event-dependent-exposure":
        return "The event-dependent exposure model allows for this."
    is_cumulative = subject.window and not subject.ending_in
    by_week = (design.kind, design.calendar, design.observe_from) == ("sccs", "week", "start")
    if is_cumulative and by_week and is_deficit and not has_pre_exposure:
        return "In a campaign with calendar weeks, postponed doses do little to the estimate."
    if design.kind == "case-crossover":
        return "A case-crossover ignores exposures after the event."
    holders = (window_on(exposure, -day) for day in range(1, days + 1))
    has_controls = design.kind in ("scri", "concurrent")
    if has_controls and not any(window and window.control for window in holders):
        return "No control window holds those days."
    return None


def _remedy(subject: Subject, days: int, is_deficit: bool, has_window: bool) -> str:
    if subject.design.kind in ("scri", "concurrent"):
        return f"End the control window before day −{days}, or put it after the risk window."
    if subject.design.observe_from == "exposure":
        return (
            'Events affect the later doses, which observe_from = "exposure" does not allow for. '
            'Run a study with model = "event-dependent-exposure".'
        )
    if subject.design.kind != "sccs":
        return 'Use kind = "sccs" with a pre-exposure window.'
    remedy = f'Add a pre-exposure window, such as {{ name = "pre", from = -{days}, to = -1 }}.'
    if has_window:
        remedy = f"Widen the pre-exposure window to cover days −{days} to −1, for every dose."
    if is_deficit:
        remedy += (
            ' If an event rules exposure out for good, use observe_from = "exposure" for a single '
            'dose, or a study with model = "event-dependent-exposure".'
        )
    return remedy
