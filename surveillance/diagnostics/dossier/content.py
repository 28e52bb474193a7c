"""The content of a dossier: aggregate counts and estimates, and nothing of any one person.

It is stored for good. Within a format, keys may be added, but none is removed or changes meaning.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

from surveillance.cases.attrition import ATTRITION_LABELS
from surveillance.cases.cleaning import clean
from surveillance.cases.days import to_date
from surveillance.cases.records import Population, Records, Request
from surveillance.diagnostics.census import holds_cases_only, take_census
from surveillance.diagnostics.coverage import described, per_unit
from surveillance.diagnostics.dossier import conclusions
from surveillance.diagnostics.dossier.curve import risk_curve
from surveillance.diagnostics.dossier.histogram import histogram
from surveillance.diagnostics.dossier.negative_controls import (
    Profiled,
    calibration_of,
    profile_outcome,
)
from surveillance.diagnostics.dossier.sensitivity import MainAnalysis, analyses_for
from surveillance.diagnostics.examination import examine
from surveillance.diagnostics.result import NoAnswerError, reason_for
from surveillance.diagnostics.subject import Subject
from surveillance.likelihood.profile import estimate
from surveillance.likelihood.results import Estimate, Fit, Interactions, not_estimable
from surveillance.models.standard import TableSolution, Weigh, tabulate_series
from surveillance.protocol.codes import label_of
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure, Window
from surveillance.sequential.arrivals import Completeness
from surveillance.studies.estimators import with_implied_keys
from surveillance.studies.fitting import fit_study
from surveillance.workers import Workers

FORMAT = 1

_MOST_ADJUSTMENTS = 100
_SETTLED = 0.8  # of a day's events

Content = dict[str, Any]
Task = Callable[[], Any]


@dataclass(frozen=True)
class Inquiry:
    """A design on its records. `days` are those of a monitor's interval looks, as for `split`."""

    records: Records
    design: Design
    last_day: date
    population: Callable[[Request], Population]
    read: Callable[[Request], Records]
    window: str | None = None
    days: tuple[date, date] | None = None
    # The codes of each negative control, with its records or the reason for having none.
    controls: Sequence[tuple[tuple[str, ...], Records | str]] = ()
    # How complete the latest days of the outcome, and of each control, are; by their codes.
    late: Mapping[tuple[str, ...], Completeness | None] = field(default_factory=dict)

    def weigh(self, codes: tuple[str, ...] | None = None) -> Weigh | None:
        complete = self.late.get(codes or self.design.outcome)
        return complete.weighted_days if complete else None


def compile_dossier(inquiry: Inquiry, workers: Workers, fit: Fit | None = None) -> Content:
    """Compute a dossier from a study's own `fit`, or else fit it as a monitor's looks do."""
    design = with_implied_keys(inquiry.design)
    series = clean(inquiry.records, design, inquiry.last_day)
    census = take_census(design, inquiry.last_day, inquiry.population)
    subject = Subject(series, design, census, inquiry.window, inquiry.days, inquiry.weigh())
    name = inquiry.window or _first_tested(subject, fit)
    exposure, window = design.find_window(name)
    question = MainAnalysis(inquiry.design, series, exposure, window, subject.duration(exposure))

    rows, tasks = _sensitivity_tasks(inquiry, question, name)
    tasks["main"] = partial(_main_analysis, subject, name, fit or inquiry.records, inquiry.last_day)
    tasks |= _control_tasks(inquiry, name)
    done = dict(zip(tasks, workers.map(_run, list(tasks.values()), "Dossier"), strict=True))

    content: Content = {
        "format": FORMAT,
        "window": name,
        "window_days": _described(exposure, window),
        "design": inquiry.design.written(),
        "outcome_label": label_of(inquiry.design.outcome),
        **done["main"],
    }
    main = content["estimate"]
    if complete := inquiry.late.get(inquiry.design.outcome):
        content["notes"].append(
            f"Events are taken to arrive {complete.mean_days:.0f} days late on average "
            f"({complete.origin}), and the latest days count for less, as in the looks."
        )
    elif inquiry.design.outcome in inquiry.late:
        content["notes"].append("No delay is known yet, so late records are not allowed for.")
    content["sensitivity"] = [
        conclusions.judged({**row, **done.get(row["key"], {})}, main, content["diagnostics"])
        for row in rows
    ]
    if inquiry.controls:
        controls = [
            Profiled(codes, reason=records) if isinstance(records, str) else done[f"control {at}"]
            for at, (codes, records) in enumerate(inquiry.controls)
        ]
        content["calibration"] = calibration_of(done["target"], controls)
    return content | conclusions.verdict(
        main, content["diagnostics"], content["sensitivity"], content.get("calibration")
    )


def _run(task: Task) -> Any:
    return task()


def _first_tested(subject: Subject, fit: Fit | None) -> str:
    exposure, window = subject.tested[0]
    name = exposure.estimate_name(window)
    doses = [found for found in (fit.estimates if fit else ()) if found.startswith(f"{name}.dose")]
    return doses[0] if doses else exposure.first_estimate(window)


def _main_analysis(subject: Subject, name: str, fit: Fit | Records, last_day: date) -> Content:
    if isinstance(fit, Records):
        fit = _monitor_fit(subject, fit, last_day)
    content: Content = {
        "cases": fit.cases,
        "events": fit.events,
        "estimate": _row(fit.estimates.get(name, not_estimable())),
        "estimates": [
            {"name": found, "days": _days_of(subject.design, found), **_row(value)}
            for found, value in fit.estimates.items()
        ],
        "notes": [*fit.notes, *conclusions.further_results(fit)],
        "adjustments": _adjustments(subject) if fit.events else [],
        "attrition": [
            {"key": key, "label": ATTRITION_LABELS.get(key, key), "count": count}
            for key, count in fit.attrition.items()
        ],
        "diagnostics": {key: found.to_dict() for key, found in examine(subject).items()},
    }
    if fit.interactions:
        content["interactions"] = _interactions(fit.interactions)
    exposure, window = subject.design.find_window(name)
    for key, chart in (
        ("histogram", histogram),
        ("risk_curve", partial(risk_curve, fitted=fit.risk_curve)),
    ):
        try:
            if not fit.events:
                raise NoAnswerError("There are no cases.")
            if exposure.measurement:
                raise NoAnswerError("A measurement has no day of exposure.")
            content[key] = chart(subject, exposure, window)
        except Exception as problem:
            content[key] = {"reason": reason_for(problem)}
    return content


def _interactions(model: Interactions) -> list[Content]:
    """List the interactions without counts, which would reveal those of the windows."""

    def limits(found: Estimate | None) -> Content | None:
        return {"ri": found.ri, "ci": found.interval} if found else None

    return [
        {"name": name, "together": limits(model.together.get(name)), "ratio": limits(ratio)}
        for name, ratio in model.ratios.items()
    ]


def _monitor_fit(subject: Subject, records: Records, last_day: date) -> Fit:
    design = subject.design
    if (design.kind == "scri" or subject.weigh) and len(subject.series.events):
        # As in a look, an exposure belongs to the days in which its last window ends.
        table = tabulate_series(subject.series, design, subject.ending_in, subject.weigh)
        return TableSolution(table).fit()
    return fit_study(records, design, last_day)


def _described(exposure: Exposure, window: Window) -> str:
    return f"{described(window)}, {per_unit(exposure)}" if exposure.amount else described(window)


def _days_of(design: Design, estimate: str) -> str:
    try:
        return _described(*design.find_window(estimate))
    except ValueError:  # one group's estimate, which follows that of everyone
        return ""


def _adjustments(subject: Subject) -> list[Content]:
    """List a standard model's age, season and calendar effects, with Wald intervals."""
    if subject.design.model != "standard" or subject.design.kind not in ("sccs", "scri"):
        return []
    if any(exposure.strength for exposure in subject.design.exposure):
        return []  # the checks' model has no strengths, so its groups are not the fit's
    table, maximum = subject.own.table, subject.own.maximum
    factors = subject.own.factors
    grouped = {factor.term for factor in factors if factor.basis is None} - {"exposure"}
    rows = []
    for index, (term, name) in enumerate(table.parameters):
        if term in grouped:
            found = not_estimable(round(table.parameter_events[index]))
            if maximum.is_finite[index]:
                found = estimate(subject.own.likelihood, maximum, index, profiled=False)
            rows.append({"term": term, "name": name, **_row(found)})
    return rows if len(rows) <= _MOST_ADJUSTMENTS else []


def _row(found: Estimate) -> Content:
    return {"events": found.events, "ri": found.ri, "ci": found.interval}


def _sensitivity_tasks(
    inquiry: Inquiry, question: MainAnalysis, name: str
) -> tuple[list[Content], dict[str, Task]]:
    rows: list[Content] = []
    tasks: dict[str, Task] = {}
    for key, analysis in analyses_for(inquiry.design).items():
        row: Content = {"key": key, "label": analysis.label}
        rows.append(row)
        try:
            if not len(question.series.events):
                raise NoAnswerError("There are no cases.")
            design, row["note"] = analysis.derive(question)
        except Exception as problem:
            status = "not_applicable" if isinstance(problem, NoAnswerError) else "failed"
            row |= {"status": status, "reason": reason_for(problem)}
            continue
        if inquiry.design.kind in ("scri", "concurrent") and design.kind == "sccs":
            row["note"] += " It uses all observed days, so age and season matter more."
        weigh = inquiry.weigh()
        if weigh and not _takes_weights(design):
            # It would take the missing records for a lower risk, so it stops short of them.
            design, weigh = _settled(design, inquiry), None
            row["note"] += f" It ends on {design.study_end}, as later records are incomplete."
        if design.kind == "sequence-symmetry":
            row |= _with_population(inquiry, design, name, row["note"])
        else:
            records, last_day = inquiry.records, inquiry.last_day
            tasks[key] = partial(_refit, records, design, last_day, name, weigh)
    return rows, tasks


def _takes_weights(design: Design) -> bool:
    return design.kind in ("sccs", "scri") and design.model in ("standard", "semiparametric")


def _settled(design: Design, inquiry: Inquiry) -> Design:
    complete = inquiry.late[inquiry.design.outcome]
    assert complete
    last_day = to_date(complete.read_on - int((complete.shares < _SETTLED).sum()))
    return design.model_copy(update={"study_end": min(last_day, design.study_end or last_day)})


def _with_population(inquiry: Inquiry, design: Design, name: str, note: str) -> Content:
    """Run an analysis that needs the population here, as no worker can reach the source."""
    try:
        counts = inquiry.read(Request.of(design, design.study_start, inquiry.last_day)).denominators
        if holds_cases_only(inquiry.population(Request(design.outcome, design.exposure_codes))):
            note += " Its trend correction is rough, as the source holds cases only."
    except Exception as problem:
        return {"status": "failed", "reason": reason_for(problem)}
    records = replace(inquiry.records, denominators=counts)
    result = _refit(records, design, inquiry.last_day, name, None, inquiry.population)
    return {**result, "note": note}


def _refit(
    records: Records,
    design: Design,
    last_day: date,
    name: str,
    weigh: Weigh | None,
    population: Callable[[Request], Population] | None = None,
) -> Content:
    try:
        if weigh:
            series = clean(records, design, last_day)
            fit = TableSolution(tabulate_series(series, design, weigh=weigh)).fit()
        else:
            fit = fit_study(records, design, last_day, population)
        found = fit.estimates.get(name, not_estimable())
    except Exception as problem:
        return {"status": "failed", "reason": reason_for(problem)}
    if math.isnan(found.log_ri):
        return {"status": "failed", "reason": "These data give it no estimate."}
    return _row(found)


def _control_tasks(inquiry: Inquiry, name: str) -> dict[str, Task]:
    if not inquiry.controls:
        return {}
    profile = partial(
        profile_outcome, window=name, last_day=inquiry.last_day, ending_in=inquiry.days
    )
    tasks: dict[str, Task] = {
        "target": partial(profile, inquiry.records, inquiry.design, weigh=inquiry.weigh())
    }
    for at, (codes, records) in enumerate(inquiry.controls):
        if not isinstance(records, str):
            design = inquiry.design.for_outcome(codes)
            tasks[f"control {at}"] = partial(profile, records, design, weigh=inquiry.weigh(codes))
    return tasks
