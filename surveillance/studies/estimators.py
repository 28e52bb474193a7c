"""From a design to the estimator that fits it."""

from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.splitting import split
from surveillance.cases.subgroups import Grouping
from surveillance.cases.table import segment_of
from surveillance.likelihood.solution import Solution
from surveillance.models.case_crossover import case_and_control_days
from surveillance.models.censored_exposure import CensoredExposureSolution
from surveillance.models.semiparametric import SemiparametricSolution
from surveillance.models.standard import StandardModel, TableSolution, tabulate_segments
from surveillance.protocol.design import Design
from surveillance.workers import IN_PROCESS, Workers


def with_implied_keys(design: Design) -> Design:
    """Add the keys that a design's method implies, such as first events only."""
    if design.kind in ("sccs", "scri", "concurrent") and design.model in (
        "standard",
        "semiparametric",
    ):
        return design
    past_death = design.model == "event-dependent-exposure"
    return design.model_copy(update={"first_event_only": True, "observe_past_death": past_death})


def solve(
    series: CaseSeries,
    design: Design,
    grouping: Grouping | None = None,
    workers: Workers = IN_PROCESS,
) -> Solution:
    """Fit any kind but sequence symmetry. With a `grouping`, each group has its own estimates."""

    def segments_of(series: CaseSeries) -> Segments:
        cut = case_and_control_days if design.kind == "case-crossover" else split
        segments = cut(series, design)
        return grouping.modify(segments, series.persons) if grouping else segments

    if design.model == "event-dependent-exposure" and len(series.events):
        return CensoredExposureSolution(series, design, grouping)
    if design.model == "event-dependent-observation" and len(series.events):
        # scipy.optimize is slow to load, and nothing else needs it.
        from surveillance.models.censored_observation import solve_censored_observation

        return solve_censored_observation(series, segments_of, workers)
    if design.kind != "case-crossover" and design.model == "standard" and not grouping:
        return StandardModel.of(series, design).solution
    segments = segments_of(series)
    if design.kind == "case-crossover":
        return TableSolution(tabulate_segments(segments, series, "events_without_control_period"))
    if design.model == "semiparametric" and (segment_of(segments, series.events) >= 0).any():
        return SemiparametricSolution(segments, series)
    return TableSolution(tabulate_segments(segments, series))
