"""Run a monitor's design on its negative controls, and calibrate its estimate by them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from surveillance.cases.cleaning import clean
from surveillance.cases.records import Records
from surveillance.diagnostics.result import Statistic, reason_for
from surveillance.likelihood.curve import Curve
from surveillance.likelihood.systematic_error import (
    calibrate,
    calibrated_p,
    fit_systematic_error,
    likeliest_error,
)
from surveillance.models.standard import Weigh, tabulate_series
from surveillance.protocol.codes import label_of, written_codes
from surveillance.protocol.design import Design
from surveillance.protocol.sequential_tests import MIN_CONTROLS
from surveillance.sequential.evidence import Evidence


@dataclass(frozen=True)
class Profiled:
    """One outcome's profile likelihood for the tested window, or the reason for having none."""

    outcome: tuple[str, ...]
    curve: Curve | None = None
    events: int = 0
    events_in_window: int = 0
    reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        ri, *ci = self.curve.estimate() if self.curve else (math.nan, 0.0, math.inf)
        counts = {"events": self.events, "events_in_window": self.events_in_window}
        names = {"outcome": written_codes(self.outcome), "label": label_of(self.outcome)}
        return {**names, **counts, "ri": ri, "ci": ci, "reason": self.reason}


def profile_outcome(
    records: Records,
    design: Design,
    window: str,
    last_day: date,
    ending_in: tuple[date, date] | None = None,
    weigh: Weigh | None = None,
) -> Profiled:
    try:
        series = clean(records, design, last_day)
        if not len(series.events):
            return Profiled(design.outcome, reason="It has no events; check its codes.")
        evidence = Evidence(tabulate_series(series, design, ending_in, weigh).table, window)
        curve, events = evidence.curve(), evidence.table.event_count
    except Exception as problem:
        return Profiled(design.outcome, reason=reason_for(problem))
    if not curve.is_informative:
        reason = "No case has days both in and outside the tested window."
        if design.kind == "concurrent":
            reason = "No event falls on a day with people both in and outside the tested window."
        return Profiled(design.outcome, None, events, evidence.events_in_window, reason)
    return Profiled(design.outcome, curve, events, evidence.events_in_window)


def calibration_of(target: Profiled, controls: Sequence[Profiled]) -> dict[str, Any]:
    curves = [control.curve for control in controls if control.curve]
    content: dict[str, Any] = {
        "calibrated": False,
        "usable": len(curves),
        "controls": [control.to_dict() for control in controls],
    }
    if len(curves) < MIN_CONTROLS:
        summary = (
            f"The estimate is not calibrated: that takes {MIN_CONTROLS} usable negative controls, "
            f"and the monitor has {len(curves)} among the {len(controls)} it lists."
        )
        return {**content, "summary": summary}
    if target.curve is None:
        summary = "The estimate is not calibrated, as the outcome itself gives none."
        return {**content, "summary": summary}
    error = fit_systematic_error(curves)
    ri, low, high = calibrate(target.curve, error)
    typical = Statistic(
        "", math.exp(error.mean), (math.exp(error.mean_ci[0]), math.exp(error.mean_ci[1]))
    )
    summary = (
        f"The calibrated relative incidence is {Statistic('', ri, (low, high))}: the {len(curves)} "
        f"usable negative controls, which should show 1, typically show {typical}."
    )
    fitted = {"mean": error.mean, "spread": error.spread, "ri": ri, "ci": (low, high)}
    mean, spread = likeliest_error(curve.on_grid() for curve in curves)
    above = calibrated_p(target.curve.on_grid(), mean, spread)
    likeliest = {"mean": mean, "spread": spread, "p": 2 * min(above, 1 - above)}
    return {
        **content,
        "calibrated": True,
        **fitted,
        "maximum_likelihood": likeliest,
        "summary": summary,
    }
