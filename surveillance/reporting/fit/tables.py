"""A study's result as tables of text, for the terminal and the notebook. Counts are exact."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from surveillance.cases.attrition import ATTRITION_LABELS
from surveillance.diagnostics.coverage import per_unit
from surveillance.diagnostics.result import Diagnostic
from surveillance.likelihood.results import Fit, Limits
from surveillance.protocol.codes import name_of
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Window
from surveillance.reporting import numbers
from surveillance.reporting.fit.estimates import in_reading_order, overall
from surveillance.reporting.fit.questions import (
    curve_section,
    hypothesis_sections,
    interaction_section,
    ratio_section,
)
from surveillance.reporting.sections import Section

_KINDS = {
    "sccs": "Self-controlled case series",
    "scri": "Self-controlled risk interval",
    "concurrent": "Concurrent comparator",
    "case-crossover": "Case-crossover, first events",
    "sequence-symmetry": "Sequence symmetry, first events and first exposures",
}
_MODELS = {
    "standard": "",
    "semiparametric": ", semiparametric",
    "event-dependent-exposure": " with event-dependent exposure, first events",
    "event-dependent-observation": " with event-dependent observation, first events",
}
_MEASURES = {
    "case-crossover": ("Odds ratio", "OR"),
    "sequence-symmetry": ("Adjusted sequence ratio", "ASR"),
}
_ADJUSTMENTS = {
    "age_cuts_days": "age groups",
    "age_cuts_years": "age groups",
    "age_spline_df": "age (spline, {} df)",
    "season": "season (by {})",
    "season_spline_df": "season (cyclic spline, {} df)",
    "calendar": "calendar time (by {})",
    "calendar_spline_df": "calendar time (spline, {} df)",
}
_RECORDS_READ = ("event_records", "exposure_records")


def measure_of(design: Design) -> str:
    return _MEASURES.get(design.kind, ("Relative incidence",))[0]


def fit_sections(
    fit: Fit, design: Design, diagnostics: Mapping[str, Diagnostic], advice: tuple[str, ...] = ()
) -> list[Section]:
    # Without a death to model, no weights were fitted.
    unweighted = design.model == "event-dependent-observation" and not fit.mixtures
    model = ", first events" if unweighted else _MODELS[design.model]
    sections = [
        Section(_KINDS[design.kind] + model, lines=list(_summary(fit, design))),
        _estimates("Estimates", fit, design),
        Section("Advice on the design", lines=advice),
        *_second_outcome(fit, design),
        interaction_section(fit),
        *hypothesis_sections(fit),
        curve_section(fit),
        _attributable(fit),
        _mixtures(fit),
        Section("Notes", lines=fit.notes),
        _diagnostics(diagnostics if fit.events else {}),
        _attrition(fit),
    ]
    return [section for section in sections if section.rows or section.lines]


def _summary(fit: Fit, design: Design) -> Iterator[str]:
    yield (
        f"Outcome {name_of(design.outcome)}: {numbers.counted(fit.events, 'event')} "
        f"in {numbers.counted(fit.cases, 'case')}."
    )
    if design.subgroup:
        parts = (f"{name} is {' or '.join(values)}" for name, values in design.subgroup)
        yield f"Only people whose {' and '.join(parts)}."
    if design.kind == "case-crossover":
        yield (
            f"{numbers.counted(design.control_periods, 'control period')}, at steps of "
            f"{numbers.counted(design.period_days or design.window_span, 'day')} before the event."
        )
    elif design.kind == "concurrent":
        alike = ["day", *(["age group"] if design.adjusts_for_age else []), *design.match]
        yield f"Compared with people in a control window, of the same {', '.join(alike)}."
    elif design.kind != "sequence-symmetry":
        terms = ["age (left free)"] if design.model == "semiparametric" else []
        terms += [
            text.format(v) for key, text in _ADJUSTMENTS.items() if (v := getattr(design, key))
        ]
        yield f"Adjusted for {', '.join(terms)}." if terms else "Not adjusted for age or time."


def _days(window: Window) -> str:
    first, last = (str(edge.written()).replace("-", "−") for edge in (window.first, window.last))
    return first if first == last else f"{first} on" if last == "forever" else f"{first} to {last}"


def _estimates(title: str, fit: Fit, design: Design) -> Section:
    if not fit.events:
        return Section(title)
    symmetry, sandwich = design.kind == "sequence-symmetry", design.model.endswith("exposure")
    short = _MEASURES.get(design.kind, ("", "RI"))[1]
    usual = "exact" if symmetry else "sandwich" if sandwich else "Wald"
    counts = ["After>", "Before>", "Crude>", "Null-effect>"] if symmetry else ["Events>"]
    headers = ["Window", "Days", *counts, f"{short}>", f"95% CI, {usual}>"]
    estimates = in_reading_order(fit.estimates)
    profiled = not symmetry and any(each.profile_ci for each in estimates.values())
    headers += (["95% CI, profile>"] if profiled else []) + (
        ["95% CI, bootstrap>"] if design.bootstrap else []
    )
    rows = []
    for name, each in estimates.items():
        row = [name, _days(design.find_window(overall(name, estimates))[1]), f"{each.events:,}"]
        if sequence := each.sequence:
            row += [f"{sequence.events_before:,}"]
            row += [numbers.ratio(sequence.crude_ratio), numbers.ratio(sequence.null_ratio)]
        limits = [each.ci, *([each.profile_ci] if profiled else [])]
        limits += [each.bootstrap_ci] if design.bootstrap else []
        shown = (pair if pair and not math.isnan(each.ri) else (None, None) for pair in limits)
        rows.append([*row, numbers.ratio(each.ri), *(numbers.interval(*pair) for pair in shown)])
    units = (f"That of {each.name} is {per_unit(each)}." for each in design.exposure if each.amount)
    return Section(
        title, headers, rows, [" ".join([f"{short}: {measure_of(design).lower()}.", *units])]
    )


def _second_outcome(fit: Fit, design: Design) -> Iterator[Section]:
    if not (second := fit.second_outcome):
        return
    counts = f"{numbers.counted(second.events, 'event')} in {numbers.counted(second.cases, 'case')}"
    section = _estimates(f"Second outcome: {counts}", second, design)
    yield section._replace(lines=second.notes)
    yield ratio_section(fit)


def _attributable(fit: Fit) -> Section:
    def shown(value: float, limits: Limits, form: str) -> str:
        low = "below 0" if limits[0] < 0 else format(limits[0], form)
        return f"{value:{form}} ({low} to {limits[1]:{form}})"

    def per_dose(each: Mapping[str, Any]) -> list[str]:
        if not each.get("doses"):
            return ["–", "–"]
        rate = each["per_100k_doses"]
        form = ",.0f" if rate >= 100 else ".1f" if rate >= 1 else ".2g"
        return [f"{each['doses']:,}", shown(rate, each["per_100k_doses_ci"], form)]

    rows = [
        [
            name,
            shown(each["fraction"], each["fraction_ci"], ".0%"),
            shown(each["events"], each["events_ci"], ",.1f"),
            *per_dose(each),
        ]
        for name, each in fit.attributable.items()
    ]
    headers = ["Window", "Share of its events (95% CI)>", "Events (95% CI)>", "Doses>"]
    headers.append("Per 100,000 doses (95% CI)>")
    caveats = tuple({text: 0 for each in fit.attributable.values() if (text := each.get("caveat"))})
    return Section("Attributable to the exposure, if the effect is causal", headers, rows, caveats)


def _mixtures(fit: Fit) -> Section:
    rows = [
        [each.name, "–", "–", "did not converge"]
        if math.isnan(each.aic)
        else [
            each.name,
            *map(numbers.statistic, (each.log_likelihood, each.aic)),
            "chosen" if each.chosen else "",
        ]
        for each in fit.mixtures
    ]
    return Section("Time from event to death", ["Mixture", "Log-likelihood>", "AIC>", ""], rows)


def _diagnostics(diagnostics: Mapping[str, Diagnostic]) -> Section:
    lines = []
    for each in diagnostics.values():
        failed = each.status == "fail"
        verdict = "FAIL" if failed else each.status.replace("_", " ")
        advice = f" {each.bias} {each.remedy}" if failed else ""
        lines.append(f"[{verdict}] {each.title.rstrip('.?:')}: {each.summary}{advice}")
    return Section("Diagnostics", lines=lines)


def _attrition(fit: Fit) -> Section:
    rows = [
        [label, f"{fit.attrition.get(key, 0):,}"]
        for key, label in ATTRITION_LABELS.items()
        if fit.attrition.get(key) or key in _RECORDS_READ
    ]
    return Section(
        "Attrition", ["Records", "Count>"], [*rows, ["Events analysed", f"{fit.events:,}"]]
    )
