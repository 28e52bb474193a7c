"""How common a first event is among everyone in the source, cases or not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

from surveillance.cases.days import to_day
from surveillance.cases.records import Population, Request
from surveillance.diagnostics.result import reason_for
from surveillance.protocol.design import Design

# An extract of cases may hold a few people whose outcome record has since been corrected away.
_SHARE_IN_CASES_ONLY = 0.98


@dataclass(frozen=True)
class Census:
    at_risk: float  # people observed in the study's days, with no event before them
    first_events: int  # in those days
    mean_days: float  # observed per person


def holds_cases_only(everyone: Population) -> bool:
    return everyone.people_with_outcome >= _SHARE_IN_CASES_ONLY * everyone.people


def take_census(
    design: Design, last_day: date, population: Callable[[Request], Population]
) -> Census | str:
    """Count first events in the whole source if the design needs it, or say why not."""
    if not design.first_event_only or design.annual_incidence:
        return "The design needs no denominator."
    first, last = design.study_start, min(design.study_end or last_day, last_day)
    request = Request(design.outcome, design.exposure_codes)
    try:
        everyone = population(request)
        if holds_cases_only(everyone):
            return "The source holds cases only, so it has no denominator."
        observed = population(replace(request, first_day=first, last_day=last))
    except Exception as problem:
        return reason_for(problem)
    if not observed.people:
        return "Nobody in the source is observed in the study's days."
    day, count = everyone.first_events.day, everyone.first_events.count
    earlier = int(count[day < to_day(first)].sum()) if first else 0
    return Census(
        observed.people * (1 - earlier / everyone.people),
        int(count[day <= to_day(last)].sum()) - earlier,
        observed.observed_days / observed.people,
    )
