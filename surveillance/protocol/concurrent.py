"""Which design keys go with the concurrent comparator."""

from collections.abc import Iterator
from typing import Any

from surveillance.protocol.design_keys import DesignKeys
from surveillance.protocol.spec import repeated

_SAME_DAY = "compares people on one day, which already allows for {}; remove {{key}}"
_REFUSED = {
    "model": "has a likelihood of its own; remove {key}",
    "season": _SAME_DAY.format("season"),
    "season_spline_df": _SAME_DAY.format("season"),
    "calendar": _SAME_DAY.format("calendar time"),
    "calendar_spline_df": _SAME_DAY.format("calendar time"),
    "age_spline_df": "compares people within age groups; replace {key} by age_cuts_years",
    "baseline_rates": "compares people within age groups; replace {key} by age_cuts_days",
    "stratum_year_from": "has a stratum for each day; remove {key}",
    "observe_past_death": "counts the people who could have an event on each day; remove {key}",
    "effect_modifier": (
        'has no {key}; fit each group on its own, with subgroup = {{ sex = "F" }} or the like'
    ),
}
# These choose events, days or questions, and change nobody's place on a day.
_NOT_COUNTED_BY = (
    *("outcome", "second_outcome", "first_event_only", "episode_gap_days", "exclude_prior"),
    *("study_start", "study_end", "compare", "bootstrap", "annual_incidence"),
    *("no_effect", "interactions", "require"),
)


def concurrent_conflicts(design: DesignKeys) -> Iterator[str]:
    if design.kind != "concurrent":
        if design.match:
            yield 'match needs kind = "concurrent"'
        return
    if name := repeated(design.match):
        yield f"match names {name!r} twice; keep one"
    for key in design.written():
        if key in _REFUSED:
            yield f'kind = "concurrent" {_REFUSED[key].format(key=key)}'


def counting_rules(design: DesignKeys) -> dict[str, Any]:
    """Return the keys that decide a design's denominators, so that equal counts are shared."""
    return {key: value for key, value in design.written().items() if key not in _NOT_COUNTED_BY}
