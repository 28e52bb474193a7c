"""A monitor's protocol in plain words."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from surveillance.protocol.codes import in_words, label_of, name_of
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.other_records import CoveredDays
from surveillance.protocol.windows import Edge, Exposure, Window
from surveillance.reporting import numbers
from surveillance.reporting.words import alternative, sentence
from surveillance.store.status import TestStatus

_MOST_CODES = 200
_SEXES = {"m": "males", "male": "males", "f": "females", "female": "females"}
_WHO_AND_WHEN = {
    "first_event_only": "only each person's first event",
    "subgroup": "only people with {}",
    "episode_gap_days": "records up to {} days apart are one episode",
    "min_age_days": "from {} days of age",
    "max_age_days": "up to {} days of age",
    "min_age_years": "from {} years of age",
    "max_age_years": "up to {} completed years of age",
    "study_start": "from {}",
    "study_end": "up to {}",
    "run_in_days": "after a run-in of {} days",
    "bridge_gap_days": "gaps of up to {} days count as observed",
    "stratum_year_from": "each person's year from {} (month and day) is a stratum",
    "observe_from": "from the first exposure on",
    "observe_past_death": "to the planned end, also after death",
}
_ADJUSTMENTS = {
    "match": "{}, by matching",
    "age_cuts_days": "age, in groups that begin at {} days",
    "age_cuts_years": "age, in groups that begin at {} years",
    "season": "season, by {}",
    "calendar": "calendar time, by {}",
    "age_spline_df": "age, by a spline with {} parameters",
    "season_spline_df": "season, by a cyclic spline with {} parameters",
    "calendar_spline_df": "calendar time, by a spline with {} parameters",
    "model": "age, with its own parameter for each event age ({})",
}


def describe_protocol(monitor: Monitor, tests: Mapping[str, TestStatus]) -> list[tuple[str, str]]:
    design = monitor.design
    written = design.written()
    parts = [
        ("Question", question(monitor)),
        ("Design", _design(design)),
        *((f"Exposure “{e.name}”", _exposure(e)) for e in design.exposure),
        ("Who and when", _who_and_when(design) or "Every event on an observed day."),
        ("Adjusted for", _adjustments(design)),
        ("Looks", " ".join(_looks(monitor))),
        *((test.label, " ".join(_test(monitor, test))) for test in tests.values()),
    ]
    told = {
        "outcome",
        "exposure",
        "kind",
        "stratum",
        "match",
        "censor_at",
        "exclude_prior",
        *("require", "observe_during", "unobserved_during", "exclude_dates", "baseline_rates"),
        *_WHO_AND_WHEN,
        *_ADJUSTMENTS,
    }
    if others := [f"{key} = {json.dumps(written[key])}" for key in written if key not in told]:
        parts.append(("Further settings", "; ".join(others)))
    if monitor.negative_controls:
        controls = "; ".join(_in_full(codes) for codes in monitor.negative_controls)
        parts.append(("Negative controls", controls))
    return parts


def _looks(monitor: Monitor) -> Iterator[str]:
    yield (
        f"Every {str(monitor.interval).removeprefix('1 ')} from {monitor.start}, each "
        f"{numbers.counted(monitor.calendar.wait_days, 'day')} after its interval ends."
    )
    if monitor.is_cumulative:
        yield f"Each is one study of all the days since {monitor.first_day}."
    if monitor.delay:
        yield "A day counts by the share of its events that should have arrived."


def question(monitor: Monitor) -> str:
    exposure, window = monitor.design.find_window(monitor.window)
    dose = f"dose {monitor.window.rpartition('.dose')[2]} of " if exposure.by_dose else ""
    if window.doses and not dose:
        dose = f"dose {' or '.join(map(str, window.doses))} of "
    others = "at other times in the same people"
    if monitor.design.kind == "concurrent":
        others = "in people who are in a control window on the same days"
    opening = f"Among {among}, is" if (among := population(monitor.design)) else "Is"
    return (
        f"{opening} {_codes(monitor.design.outcome)} more frequent {window_days(window)} of "
        f"{dose}{_codes(exposure.codes)} than {others}?"
    )


def population(design: Design) -> str:
    """Describe who is included, such as "males aged 18 to 64". Empty for everyone."""
    attributes = dict(design.subgroup)
    sexes = {_SEXES.get(value.casefold()) for value in attributes.get("sex", ())}
    who = sexes.pop() if len(sexes) == 1 else None
    parts = [
        *_ages(design.min_age_years, design.max_age_years, ""),
        *_ages(design.min_age_days, design.max_age_days, " days"),
        *(
            f"with {name} {' or '.join(values)}"
            for name, values in attributes.items()
            if not (who and name == "sex")
        ),
    ]
    return " ".join([who or "people", *parts]) if who or parts else ""


def _ages(low: int | None, high: int | None, unit: str) -> Iterator[str]:
    if low and high is not None:
        yield f"aged {low} to {high}{unit}"
    elif low or high is not None:
        yield f"aged {low}{unit} and over" if low else f"aged up to {high}{unit}"


def window_days(window: Window | CoveredDays) -> str:
    if window.last.anchor == "forever":
        return f"from {_edge(window.first)} on"
    if window.first == window.last:
        return f"on {_edge(window.first)}"
    return f"from {_edge(window.first)} to {_edge(window.last)}"


def _edge(edge: Edge) -> str:
    if edge.anchor == "start":
        return f"day {edge.offset}".replace("-", "−")
    if not edge.offset:
        return "the last day"
    side = "after" if edge.offset > 0 else "before"
    return f"{numbers.counted(abs(edge.offset), 'day')} {side} the last day"


def _codes(codes: tuple[str, ...]) -> str:
    if len(codes) > 3:
        return label_of(codes) or f"{codes[0]} or {len(codes) - 1} other codes"
    return name_of(codes, joint=" or ")


def _in_full(codes: tuple[str, ...]) -> str:
    label, listed = label_of(codes), in_words(codes, _MOST_CODES)
    return f"{label} ({listed})" if label else listed


def _adjustments(design: Design) -> str:
    listed = _phrases(design.written(), _ADJUSTMENTS)
    if rates := design.baseline_rates:
        known = f"Age, by known rates at {numbers.counted(len(rates.rate), 'age')}."
        return f"{known} {listed}".strip()
    if design.kind == "concurrent":
        return f"Calendar time, by the day. {listed or 'No age groups.'}"
    return listed or "No age or calendar groups."


def _who_and_when(design: Design) -> str:
    parts = [_phrases(design.written(), _WHO_AND_WHEN)]
    if design.censor_at:
        parts.append(f"Observation ends with the first {_in_full(design.censor_at)}.")
    if prior := design.exclude_prior:
        reach = f"up to {numbers.counted(prior.days, 'day')}" if prior.days else "at any time"
        parts.append(f"An event {reach} after {_in_full(prior.codes)} is left out.")
    if wanted := design.require:
        parts.append(
            f"An event counts only with {_in_full(wanted.codes)} on days {wanted.first} to "
            f"{wanted.last} from it."
        )
    if covered := design.observe_during:
        parts.append(f"Only the days {_covered(covered)} are observed.")
    if covered := design.unobserved_during:
        parts.append(f"The days {_covered(covered)} are not observed.")
    if design.exclude_dates:
        dates = ", ".join(f"{first} to {last}" for first, last in design.exclude_dates)
        parts.append(f"These dates are not observed: {dates}.")
    return " ".join(filter(None, parts))


def _covered(covered: CoveredDays) -> str:
    return f"{window_days(covered)} of {_in_full(covered.codes)}"


def _window(window: Window) -> str:
    remarks = ["the control"] if window.control else []
    if window.doses:
        remarks.append(f"dose {' or '.join(map(str, window.doses))} only")
    if window.priority:
        remarks.append(f"priority {window.priority}")
    return f"“{window.name}” {window_days(window)}" + (
        f" ({', '.join(remarks)})" if remarks else ""
    )


def _design(design: Design) -> str:
    outcome = f"The outcome is {_in_full(design.outcome)}."
    if design.stratum == "person":
        outcome = f"A person's exposures share one stratum. {outcome}"
    if design.kind == "concurrent":
        alike = ", ".join(
            ["day", *(["age group"] if design.adjusts_for_age else []), *design.match]
        )
        return (
            "Concurrent comparator: other people in a control window, of the same "
            f"{alike}, are the comparison. {outcome}"
        )
    if design.kind == "scri":
        return f"Self-controlled risk interval: control windows are the comparison. {outcome}"
    return f"Self-controlled case series: days in no window are the comparison. {outcome}"


def _exposure(exposure: Exposure) -> str:
    windows = "; ".join(map(_window, exposure.windows))
    text = f"{_in_full(exposure.codes)}, beginning on day 0. Windows: {windows}."
    if exposure.series:
        text += f" Doses are numbered together with {_in_full(exposure.series)}."
    if exposure.end_at_next_dose:
        text += " A dose's windows end the day before the next dose."
    if exposure.min_gap_days:
        text += f" A record fewer than {exposure.min_gap_days} days after the last is dropped."
    text += " A supply collected early extends the one before." if exposure.stockpile else ""
    if exposure.merge_gap_days is not None:
        text += f" Prescriptions up to {exposure.merge_gap_days} days apart are joined."
    return text + (" Each dose has its own estimate." if exposure.by_dose else "")


def _phrases(written: Mapping[str, object], phrases: Mapping[str, str]) -> str:
    def shown(value: object) -> str:
        if isinstance(value, dict):
            return " and ".join(f"{name} = {shown(wanted)}" for name, wanted in value.items())
        if isinstance(value, list):
            return ", ".join(item if isinstance(item, str) else f"{item:g}" for item in value)
        return str(value)

    text = "; ".join(phrases[key].format(shown(written[key])) for key in phrases if key in written)
    return sentence(text) if text else ""


def sized_test(monitor: Monitor, rule: Mapping[str, Any]) -> str:
    """Describe a MaxSPRT that is sized from the past, by its stored rule if it has one yet."""
    assert monitor.maxsprt
    length = f"the {monitor.planned_doses:,} doses planned"
    if rule.get("past", {}).get("person_days"):
        length += f", which at the rate before the start bring {rule['max_expected']:g} events"
        length += " into the window"
    elif "past" in rule:
        length = f"{rule['max_expected']:g} events in the window, as the source has no past"
    drop = " Its boundary drops once, when the evidence stops growing."
    return (
        f"Tests for any increase, spending most of α = {monitor.maxsprt.alpha:g} over {length}. "
        "The rest keeps it watching beyond that, and only a signal ends it."
        + (drop if "level_looks" in rule else "")
    )


def _test(monitor: Monitor, test: TestStatus) -> Iterator[str]:
    upper, lower = (numbers.statistic(test.boundaries.get(side)) for side in ("upper", "lower"))
    settings = getattr(monitor, test.name)
    if test.name == "sprt":
        yield (
            f"Weighs a relative incidence of {alternative(test)} against none (α = "
            f"{settings.alpha:g}, β = {settings.beta:g}). It ends with a signal above {upper}, or "
            f"with no signal below {lower}."
        )
    elif test.name == "cusum":
        yield (
            f"Watches for a rise to a relative incidence of {alternative(test)} that may begin at "
            f"any time. It signals at {upper}, restarts from 0 and never ends."
        )
    elif monitor.is_sized_from_past:
        yield sized_test(monitor, test.boundaries)
    else:
        length = f"{settings.max_events or 0:,} events"
        if settings.max_expected:
            length = f"{settings.max_expected:g} events expected in the window"
        yield (
            f"Tests for any increase, spending α = {settings.alpha:g} over {length}. "
            "It ends with a signal, or at that number."
        )
    if test.name == "maxsprt" and settings.systematic_error:
        yield "Its boundary allows for the bias that the negative controls show."
    if monitor.family and (test.name != "cusum" or settings.false_alarm_years):
        family = monitor.family
        yield f"The family “{family.name}” splits its false-signal rate {family.size} ways."
    if "calibration" in test.boundaries:
        yield "The boundary was calibrated by simulation when the monitor was registered."
