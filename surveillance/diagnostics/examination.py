"""Run every check. None of them can make an analysis fail."""

from collections.abc import Callable
from datetime import date
from types import ModuleType

from surveillance.cases.cleaning import clean
from surveillance.cases.records import Population, Records, Request
from surveillance.cases.series import CaseSeries
from surveillance.diagnostics.census import take_census
from surveillance.diagnostics.checks import (
    day_zero,
    observation_end,
    power,
    pre_exposure,
    rare_outcome,
    recurrence,
    time_trend,
)
from surveillance.diagnostics.result import CheckResult, Diagnostic, reason_for
from surveillance.diagnostics.subject import Subject
from surveillance.protocol.design import Design
from surveillance.studies.estimators import with_implied_keys

# Each module has TITLE, BIAS, REMEDY and check(subject) -> CheckResult.
CHECKS: dict[str, ModuleType] = {
    "day_zero": day_zero,
    "pre_exposure": pre_exposure,
    "observation_end": observation_end,
    "rare_outcome": rare_outcome,
    "time_trend": time_trend,
    "recurrence": recurrence,
    "power": power,
}


def diagnose(
    records: Records,
    design: Design,
    last_day: date,
    population: Callable[[Request], Population],
    series: CaseSeries | None = None,
) -> dict[str, Diagnostic]:
    """Run a study's checks. `population` is called only for a design of first events."""
    design = with_implied_keys(design)
    try:
        series = series or clean(records, design, last_day)
    except Exception as problem:
        return _none_evaluated(reason_for(problem))
    return examine(Subject(series, design, take_census(design, last_day, population)))


def examine(subject: Subject) -> dict[str, Diagnostic]:
    if not len(subject.series.events):
        return _none_evaluated("There are no cases.")
    diagnostics = {}
    for key, module in CHECKS.items():
        try:
            finding = module.check(subject)
        except Exception as problem:
            finding = CheckResult("not_evaluated", reason_for(problem))
        diagnostics[key] = _completed(module, finding)
    return diagnostics


def _none_evaluated(reason: str) -> dict[str, Diagnostic]:
    finding = CheckResult("not_evaluated", reason)
    return {key: _completed(module, finding) for key, module in CHECKS.items()}


def _completed(module: ModuleType, finding: CheckResult) -> Diagnostic:
    bias, remedy = finding.bias or module.BIAS, finding.remedy or module.REMEDY
    return Diagnostic(finding.status, module.TITLE, finding.summary, finding.figure, bias, remedy)
