"""Which design keys go with which method, and which methods a monitor can use."""

from collections.abc import Iterator

from surveillance.protocol.concurrent import concurrent_conflicts
from surveillance.protocol.design_keys import DesignKeys

AGE_KEYS = ("age_cuts_days", "age_cuts_years", "age_spline_df")
TIME_KEYS = (*AGE_KEYS, "season", "season_spline_df", "calendar", "calendar_spline_df")
_ALTERNATIVES = (AGE_KEYS, ("season", "season_spline_df"), ("calendar", "calendar_spline_df"))

_NOT_IN_A_MONITOR = {
    'kind = "case-crossover"': (
        "it compares exposure odds, which any trend in uptake biases at every look",
        'use kind = "scri" with a control window',
    ),
    'kind = "sequence-symmetry"': (
        "its null-effect ratio comes from the whole population, not from one look's likelihood",
        'use kind = "scri" with a control window before the exposure',
    ),
    'model = "event-dependent-exposure"': (
        "it solves estimating equations, which give no likelihood ratio",
        'use observe_from = "exposure", with observe_past_death = true if the event can kill',
    ),
    'model = "event-dependent-observation"': (
        "its weights are estimated from deaths that mostly come after the look",
        'use observe_past_death = true with observe_from = "exposure"',
    ),
    "effect_modifier": (
        "a monitor tests one relative incidence",
        'give each group its own monitor, with subgroup = { sex = "F" } or the like',
    ),
    "compare": ("a monitor tests one window against no effect", "give each window its own monitor"),
    "no_effect": ("a monitor tests one window against no effect", "remove the key"),
    "interactions": ("a monitor tests one relative incidence", "remove the key"),
    "risk_curve": ("a monitor's dossier has the curve already", "remove the key"),
    "strength or measurement": (
        "its tests count the events in one window",
        "give each strength an exposure of its own, with where",
    ),
    "second_outcome": ("a monitor tests one outcome", "give each outcome its own monitor"),
    "bootstrap": ("the sequential tests use the likelihood itself", "remove the key"),
}


def refusal_as_monitor(design: DesignKeys, cumulative: bool = False) -> str | None:
    used = (f'kind = "{design.kind}"', f'model = "{design.model}"', *design.written())
    used += ("strength or measurement",) if any(each.amount for each in design.exposure) else ()
    for setting in used:
        if setting in _NOT_IN_A_MONITOR:
            reason, alternative = _NOT_IN_A_MONITOR[setting]
            return (
                f"a monitor cannot use {setting}: {reason}; {alternative}, "
                "or run this design as a study with `surveil fit`"
            )
    if cumulative:
        return None
    if design.stratum == "person":
        return (
            'stratum = "person" joins exposures that interval looks take one by one; '
            'set looks = "cumulative", or run this design as a study with `surveil fit`'
        )
    if design.kind == "scri" and any(w.last.anchor == "forever" for w in design.windows):
        return (
            'an SCRI look waits for the last window to end, and "forever" never does; '
            'give the window an end, or use kind = "sccs"'
        )
    return None


def conflicts(design: DesignKeys) -> Iterator[str]:
    """Yield a message, with a remedy, for each combination of keys that has no meaning."""
    given = design.written()
    for keys in _ALTERNATIVES:
        if len(both := [key for key in keys if key in given]) > 1:
            yield f"give {both[0]} or {both[1]}, not both"
    for key in ("control_periods", "period_days"):
        if key in given and design.kind != "case-crossover":
            yield f'{key} needs kind = "case-crossover"'
    if "stratum" in given and design.kind != "scri":
        yield 'stratum needs kind = "scri"; remove it'
    if design.stratum_year_from and design.kind == "scri" and design.stratum != "person":
        yield 'in an SCRI each dose is a stratum; for stratum_year_from, set stratum = "person"'
    if design.stratum_year_from and design.model.startswith("event-dependent"):
        yield f'model = "{design.model}" follows a case to its end; remove stratum_year_from'
    yield from concurrent_conflicts(design)
    yield from _question_conflicts(design)
    if design.kind in ("case-crossover", "sequence-symmetry"):
        yield from _short_period_conflicts(design)
    if design.model == "semiparametric":
        for key in (*AGE_KEYS, "baseline_rates"):
            if key in given:
                yield f"the semiparametric model leaves the age effect free; remove {key}"
    elif design.model != "standard" and design.kind != "sccs":
        yield f'model = "{design.model}" needs kind = "sccs"'
    if design.model == "event-dependent-exposure":
        yield from _censored_exposure_conflicts(design)
    if design.model == "event-dependent-observation" and design.observe_past_death:
        yield (
            'model = "event-dependent-observation" models the deaths that end observation; '
            "remove observe_past_death"
        )


def _question_conflicts(design: DesignKeys) -> Iterator[str]:
    if design.risk_curve and (design.kind, design.model) != ("sccs", "standard"):
        yield 'risk_curve needs kind = "sccs" and the standard model; `surveil report` draws one'
    if design.interactions and design.model == "event-dependent-exposure":
        yield f'model = "{design.model}" takes no interactions; for age, use effect_modifier'
    for exposure in design.exposure:
        kinds = ("sccs",) if exposure.measurement else ("sccs", "scri")
        key = "measurement" if exposure.measurement else "strength"
        if exposure.amount and design.kind not in kinds:
            yield f'kind = "{design.kind}" takes no {key}; use kind = "sccs"'
        if exposure.amount and design.model == "event-dependent-exposure":
            yield f'model = "{design.model}" takes no {key}; use the standard model'
        if exposure.amount and design.effect_modifier:
            yield f"{key} takes no effect_modifier; use subgroup, or interactions for age"


def _window_conflicts(design: DesignKeys, method: str) -> Iterator[str]:
    for window in design.windows:
        if window.first.anchor == "start" and window.first.offset < 0:
            yield (
                f"{method} takes no window before the exposure; "
                f"remove {window.name!r}, or start it on day 0 or later"
            )
        if window.last.anchor == "forever":
            yield f'{method} needs windows that end; give {window.name!r} a last day, not "forever"'


def _short_period_conflicts(design: DesignKeys) -> Iterator[str]:
    method, given = f'kind = "{design.kind}"', design.written()
    yield from _window_conflicts(design, method)
    for key in (*TIME_KEYS, "model", "baseline_rates", "stratum_year_from"):
        if key in given:
            yield f"{method} compares neighbouring periods and has no model of time; remove {key}"
    for key in ("observe_from", "observe_past_death"):
        if key in given:
            yield f"{method} needs the days as they were observed; remove {key}"
    fixed = all(window.is_fixed for window in design.windows)
    if design.kind == "case-crossover":
        if not fixed and design.period_days is None:
            yield (
                f'with a window that uses "end", {method} needs period_days: '
                "the days from one control day to the next"
            )
        if fixed and design.period_days and design.period_days < design.window_span:
            yield f"periods would overlap; period_days must be at least {design.window_span}"
        return
    if not fixed:
        yield f'{method} mirrors fixed days around the first exposure; write day numbers, not "end"'
    if any(exposure.by_dose for exposure in design.exposure):
        yield f"{method} uses only the first exposure; remove by_dose"
    if any(exposure.end_at_next_dose for exposure in design.exposure):
        yield f"{method} would cut a window and not its mirror image; remove end_at_next_dose"
    if any(window.doses for window in design.windows):
        yield f"{method} uses only the first exposure; remove doses"
    for key in ("effect_modifier", "compare", "bootstrap", "no_effect", "interactions"):
        if key in given:
            yield f'{method} is one binomial count per window; remove {key}, or use kind = "scri"'


def _censored_exposure_conflicts(design: DesignKeys) -> Iterator[str]:
    method = 'model = "event-dependent-exposure"'
    yield from _window_conflicts(design, method)
    modelled = {code for exposure in design.exposure for code in exposure.codes}
    for exposure in design.exposure:
        if exposure.end_at_next_dose and not modelled.issuperset(exposure.series or ()):
            yield (
                f"with end_at_next_dose, {method} needs every dose that can end a window; give "
                f"each code in the series of {exposure.name!r} to an [[exposure]]"
            )
    if design.observe_during and design.observe_during.last.anchor != "forever":
        yield (
            f"{method} observes a case to its planned end, and the records that would have "
            'followed the event are unknown; give observe_during to = "forever", or remove it'
        )
    if design.observe_from == "exposure":
        yield f"{method} already starts a stratum at each exposure; remove observe_from"
