"""The cases that one interval could bring, from which simulated looks are drawn.

Events are independent given the people, so a look is a Poisson number of events, each in a segment
of the pool with a chance proportional to its expected events.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats, Ints, Mask
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries, Events
from surveillance.cases.table import CellTable, tabulate
from surveillance.errors import InputError
from surveillance.likelihood.batch import BatchLikelihood
from surveillance.models.standard import tabulate_series
from surveillance.protocol.calendar import Interval
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.randomness import Random

_SPLINES = ("age_spline_df", "season_spline_df", "calendar_spline_df")


def shapes_itself_to_a_look(design: Design) -> bool:
    """Whether a look's own cases decide its parameters, so that each must be split afresh."""
    return design.model == "semiparametric" or any(getattr(design, key) for key in _SPLINES)


def with_fixed_groups(design: Design, ages: tuple[int, int], groups: int) -> Design:
    """Return the design that cuts a pool, with equal age groups for a smooth age effect."""
    keys: dict[str, Any] = dict.fromkeys((*_SPLINES, "model"))
    if design.model == "semiparametric" or design.age_spline_df:
        cuts = np.linspace(max(0, ages[0]), max(0, ages[1]), groups + 1)[1:-1]
        keys["age_cuts_days"] = np.unique(cuts.round().astype(int)).tolist()
    return design.variant(**keys)


def in_table_order(segments: Segments) -> Segments:
    """Sort segments so that segment i becomes entry i of its table's days."""
    if segments.stratum is None:
        return segments
    return segments.keep(np.argsort(segments.stratum, kind="stable"))


class Looks(NamedTuple):
    """Simulated looks. Look k holds the next `sizes[k]` events."""

    sizes: Ints
    segment: Ints
    day_in_segment: Floats  # from 0 to 1

    def each(self) -> list["Looks"]:
        ends = np.cumsum(self.sizes)
        return [
            Looks(self.sizes[k : k + 1], self.segment[a:b], self.day_in_segment[a:b])
            for k, (a, b) in enumerate(zip(ends - self.sizes, ends, strict=True))
        ]


class _PoolCases(NamedTuple):
    series: CaseSeries
    segments: Segments
    design: Design
    interval: Interval


@dataclass(frozen=True)
class CasePool:
    table: CellTable  # its events mean nothing
    window: str
    tested: int
    stratum: Ints  # of each segment; likewise the next two
    in_window: Mask
    expected: Floats  # events in a look, if the window has no effect
    basis: dict[str, Any]  # what the pool was made from, as JSON
    people: _PoolCases | None  # where each look must be split afresh

    @classmethod
    def of(
        cls,
        monitor: Monitor,
        interval: Interval,
        series: CaseSeries,
        segments: Segments,
        expected: Floats,
        basis: dict[str, Any],
    ) -> "CasePool":
        """Build a pool from segments that are `in_table_order`."""
        table = tabulate(segments, np.arange(len(segments.person)))
        used, cell = np.unique(table.days.indices, return_inverse=True)
        days = sparse.csr_array((table.days.data, cell, table.days.indptr))
        table = CellTable(days, days, table.design[used], table.parameters)
        tested = table.index_of(monitor.window)
        in_window = (table.design @ (np.arange(len(table.parameters)) == tested))[cell] > 0
        if tested is None or not 0 < expected[in_window].sum() < expected.sum() * (1 - 1e-9):
            raise InputError(
                f"monitor {monitor.name!r}: by the {basis['from']}, no case has days both inside "
                f"and outside {monitor.window}; "
                + (
                    "check age_days, and give exposure_age_days for each dose"
                    if basis["from"] == "assumptions"
                    else "for a new product, state [monitor.assumptions]"
                )
            )
        afresh = shapes_itself_to_a_look(monitor.design) or not BatchLikelihood.suits(table)
        people = _PoolCases(series, segments, monitor.design, interval) if afresh else None
        stratum = np.repeat(np.arange(days.shape[0]), np.diff(days.indptr))
        return cls(table, monitor.window, tested, stratum, in_window, expected, basis, people)

    @property
    def events_per_look(self) -> float:
        return float(self.expected.sum())

    @property
    def expected_in_window(self) -> float:
        return float(self.expected[self.in_window].sum())

    @property
    def has_nuisance(self) -> bool:
        return bool(self.people or (self.table.design.indices != self.tested).any())

    @property
    def work_per_look(self) -> float:
        """The cost of a look, roughly in microseconds, which sets how many are simulated."""
        if self.people:
            return 4000 + 100 * self.events_per_look
        per_event = 0.2 + self.has_nuisance * max(1, len(self.table.parameters) / 12) ** 2
        return 2 + per_event * (self.events_per_look + 15 * self.has_nuisance)

    def draw(self, looks: int, relative_incidence: float, random: Random) -> Looks:
        cumulative = np.cumsum(np.where(self.in_window, relative_incidence, 1.0) * self.expected)
        sizes = random.poisson(cumulative[-1], looks)
        position, day = random.random_sample((2, sizes.sum()))
        return Looks(sizes, np.searchsorted(cumulative, position * cumulative[-1], "right"), day)

    def counts_in_window(self, looks: Looks) -> Ints:
        look = np.repeat(np.arange(len(looks.sizes)), looks.sizes)
        return np.bincount(look[self.in_window[looks.segment]], minlength=len(looks.sizes))

    def log_ratios(self, looks: Looks, log_ris: Sequence[float]) -> Floats:
        """Compute Λ(β), as looks × `log_ris`."""
        if self.people:
            ratios = np.where(looks.sizes > 0, np.nan, 0)[:, None].repeat(len(log_ris), axis=1)
        else:
            stratum, cell = self.stratum[looks.segment], self.table.days.indices[looks.segment]
            batch = BatchLikelihood(self.table, self.tested)
            ratios = batch.log_ratios(looks.sizes, stratum, cell, log_ris)
        if len(unfitted := np.flatnonzero(np.isnan(ratios).any(axis=1))):
            each = looks.each()
            for look in unfitted:
                evidence = self.evidence(each[look])
                ratios[look] = [evidence.log_ratio(log_ri) for log_ri in log_ris]
        return ratios

    def evidence(self, look: Looks) -> Evidence:
        """Fit one look as the daemon would."""
        rows = np.arange(len(look.segment))
        if self.people is None:
            days = self.table.days[self.stratum[look.segment]]
            cells = self.table.days.indices[look.segment]
            events = sparse.csr_array((np.ones(len(rows)), (rows, cells)), shape=days.shape)
            return Evidence(replace(self.table, days=days, events=events), self.window)
        series, segments, design, interval = self.people
        start, end = segments.start[look.segment], segments.end[look.segment]
        day = start + (look.day_in_segment * (end - start + 1)).astype(np.int64)
        cases = replace(series.of_people(segments.person[look.segment]), events=Events(rows, day))
        table = tabulate_series(cases, design, (interval.start, interval.end)).table
        return Evidence(table, self.window)
