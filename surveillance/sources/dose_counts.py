"""Doses given to everyone within a design's limits. Only counts by day leave the source."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np

from surveillance.cases.days import Ints, to_day
from surveillance.cases.denominators import Denominators
from surveillance.cases.records import Request
from surveillance.errors import SurveilError
from surveillance.protocol.calendar import Interval
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.scan import SequentialScan
from surveillance.protocol.series import Series
from surveillance.sources.interface import Source

_EARLIEST = date(1800, 1, 1)
_DESIGN_KEYS = (
    *("min_age_days", "max_age_days", "min_age_years", "max_age_years", "run_in_days"),
    *("bridge_gap_days", "censor_at", "subgroup"),
    *("observe_during", "unobserved_during", "exclude_dates"),
)
_EXPOSURE_KEYS = ("codes", "series", "min_gap_days", "merge_gap_days", "stockpile")
_WINDOWS = [
    {"name": "given", "from": 0, "to": 0},
    {"name": "next", "from": 1, "to": 1, "control": True},
]


@dataclass
class DoseCounter:
    """The doses of a day are the people in a window of day 0, which a concurrent design counts.

    Designs that differ only in their outcome or adjustment share one count.
    """

    source: Source
    _counted: dict[str, Denominators | SurveilError] = field(default_factory=dict)

    def by_day(self, design: Design, estimate: str, first: date, last: date) -> Ints:
        """Return the doses that have the estimate's window. Raises if the source cannot count."""
        exposure, window = design.find_window(estimate)
        doses = (int(estimate.rpartition(".dose")[2]),) if exposure.by_dose else window.doses
        own, written = exposure.written(), design.written()
        counted = {key: own[key] for key in _EXPOSURE_KEYS if key in own}
        keys = {key: written[key] for key in _DESIGN_KEYS if key in written}
        keys["exposure"] = [{**counted, "name": "x", "by_dose": bool(doses), "windows": _WINDOWS}]
        people = self._count(keys, first, last)
        cells = [(f"x.given.dose{dose}",) for dose in doses] or [("x.given",)]
        columns, days = people.columns_of(cells), np.arange(to_day(first), to_day(last) + 1)
        daily = people.on(days, people.groups, np.zeros_like(days)) if people.groups else None
        return np.zeros_like(days) if daily is None else daily[:, columns[columns >= 0]].sum(axis=1)

    def _count(self, keys: dict[str, Any], first: date, last: date) -> Denominators:
        if (name := repr((keys, first, last))) not in self._counted:
            try:
                design = Design.parse({**keys, "kind": "concurrent", "outcome": ["-"]}, "doses")
                people = self.source.read(Request.of(design, first, last)).denominators
                assert people
                self._counted[name] = people
            except SurveilError as problem:
                self._counted[name] = problem
        if isinstance(found := self._counted[name], SurveilError):
            raise found
        return found

    def at_look(self, series: Series, look: Interval, last_read: date) -> dict[str, Any]:
        """No test needs the doses, so a source that cannot count them holds no look back."""
        try:
            if isinstance(series, SequentialScan):
                return self._of_scan(series, look, last_read)
            assert isinstance(series, Monitor)
            return self._of_monitor(series, look, last_read)
        except SurveilError as problem:
            return {"reason": str(problem)}

    def in_study(self, design: Design, estimate: str, last_day: date) -> int:
        first, last = design.study_start or _EARLIEST, min(design.study_end or last_day, last_day)
        return int(self.by_day(design, estimate, first, last).sum())

    def _of_scan(self, scan: SequentialScan, look: Interval, last_read: date) -> dict[str, Any]:
        """Return the doses whose follow-up has ended by this look."""
        [exposure] = scan.design.written()["exposure"]
        windows = [{**exposure["windows"][0], "doses": list(scan.doses)}] if scan.doses else None
        design = scan.design.variant(
            exposure=[{**exposure, "windows": windows or exposure["windows"]}]
        )
        span = timedelta(scan.days[1])
        first = max(scan.start - span, scan.study_start or date.min)
        doses = self.by_day(design, "exposure.followed", first, max(first, last_read - span))
        given = int(doses[: max(0, (look.end - span - first).days + 1)].sum())
        return {"given": given, "followed": given}

    def _of_monitor(self, monitor: Monitor, look: Interval, last_read: date) -> dict[str, Any]:
        """Return the doses `given` so far, and those `followed`, whose windows the looks hold.

        A dose whose window has partly elapsed counts as that part of one, or a campaign's latest
        doses would dilute the risk.
        """
        design, (exposure, window) = monitor.design, monitor.design.find_window(monitor.window)
        first = max(monitor.first_day, design.study_start or date.min)
        last = min(look.end, design.study_end or date.max)
        opens, closes = (window.first.offset, window.last.offset) if window.is_fixed else (0, 0)
        if design.kind == "scri" and not monitor.is_cumulative:
            # Such a look holds a dose whole, once its last window has ended.
            fixed = (one.last.offset for one in exposure.windows if one.is_fixed)
            opens = closes = max(fixed, default=0)
        since = first - timedelta(max(closes, 0))
        doses = self.by_day(design, monitor.window, since, max(since, last_read))
        day = to_day(since) + np.arange(len(doses))
        held = np.minimum(day + closes, to_day(last)) - np.maximum(day + opens, to_day(first)) + 1
        followed = doses @ held.clip(0) / (closes - opens + 1)
        return {
            "given": int(doses[day <= to_day(last)].sum()),
            "followed": round(float(followed), 1),
        }
