"""Doses given to everyone within a design's limits. Only counts by day leave the source."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.days import Ints, to_date, to_day
from surveillance.cases.denominators import Denominators
from surveillance.cases.records import Request
from surveillance.errors import InputError, SurveilError
from surveillance.protocol.calendar import Interval
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.scan import SequentialScan
from surveillance.protocol.series import Series
from surveillance.sources.interface import Source

_EARLIEST = date(1800, 1, 1)
_CANNOT_COUNT = "that takes files, DuckDB, SQLite, or PostgreSQL 13 or later through psycopg"
_SETTLING_DAYS = 28  # after its window, for a dose's record to arrive
_STEP_DAYS = 14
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
    """Counts doses, as the people in a window of day 0 that a concurrent design would count.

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
                request = Request.of(design, first, last)
                records = self.source.read(replace(request, counts_optional=True, doses_only=True))
                self._counted[name] = records.denominators or InputError(_CANNOT_COUNT)
            except SurveilError as problem:
                self._counted[name] = problem
        if isinstance(found := self._counted[name], SurveilError):
            raise found
        return found

    def in_study(self, design: Design, estimate: str, last_day: date) -> int:
        first, last = design.study_start or _EARLIEST, min(design.study_end or last_day, last_day)
        return int(self.by_day(design, estimate, first, last).sum())

    def at_look(
        self, series: Series, look: Interval, last_read: date, earlier: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the doses `given` so far, and those `followed`, whose windows the looks hold.

        A dose whose window has partly elapsed counts as that part of one, or a campaign's latest
        doses would dilute the risk. What an `earlier` look had `settled` is not counted again.
        """
        design, estimate, first, (opens, closes), since = _scope(series)
        settled = earlier.get("settled") or {"until": to_day(since), "given": 0, "followed": 0}
        # From a day that monitors with other windows are likely to ask for too.
        start = settled["until"] // _STEP_DAYS * _STEP_DAYS
        try:
            doses = self.by_day(design, estimate, to_date(start), max(to_date(start), last_read))
        except SurveilError as problem:
            # No test needs the doses, so a source that cannot count them holds no look back.
            return {"reason": str(problem), "settled": settled}
        day, last = (
            start + np.arange(len(doses)),
            to_day(min(look.end, design.study_end or date.max)),
        )
        held = np.minimum(day + closes, last) - np.maximum(day + opens, to_day(first)) + 1
        shares = held.clip(0) / (closes - opens + 1)

        def total(until: int) -> dict[str, Any]:
            new = doses * ((day >= settled["until"]) & (day < until))
            followed = round(settled["followed"] + float(new @ shares), 1)
            return {"given": settled["given"] + int(new.sum()), "followed": followed}

        until = max(settled["until"], last - max(closes, 0) - _SETTLING_DAYS)
        return {**total(last + 1), "settled": {"until": until, **total(until)}}


class _Scope(NamedTuple):
    design: Design
    estimate: str
    first_day: date  # of the looks
    days: tuple[int, int]  # since a dose, over which the looks come to hold it
    first_dose: date


def _scope(series: Series) -> _Scope:
    design = series.design
    if isinstance(series, SequentialScan):
        [exposure], last = design.written()["exposure"], series.days[1]
        if series.doses:
            windows = [{**exposure["windows"][0], "doses": list(series.doses)}]
            design = design.variant(exposure=[{**exposure, "windows": windows}])
        since = max(series.start - timedelta(last), series.study_start or date.min)
        return _Scope(design, "exposure.followed", series.start, (last, last), since)
    assert isinstance(series, Monitor)
    exposure, window = design.find_window(series.window)
    days = (window.first.offset, window.last.offset) if window.is_fixed else (0, 0)
    if design.kind == "scri" and not series.is_cumulative:
        # Such a look holds a dose whole, once its last window has ended.
        last = max((one.last.offset for one in exposure.windows if one.is_fixed), default=0)
        days = last, last
    first = max(series.first_day, design.study_start or date.min)
    return _Scope(design, series.window, first, days, first - timedelta(max(days[1], 0)))
