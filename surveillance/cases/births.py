"""Check that imputed birth dates are precise enough for a design's ages."""

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Floats, Ints
from surveillance.cases.series import CaseSeries
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from surveillance.protocol.questions import AgeBands

WITHIN_A_MONTH, WITHIN_A_YEAR = 28, 365
_GROUPS_OF_A_FREE_EFFECT = 12


def refuse_finer_ages(series: CaseSeries, design: Design) -> None:
    """Refuse age groups finer than the birth dates, as wrong ages would bias the estimate."""
    periods, persons = series.periods, series.persons
    birth, within = persons.birth[periods.person], persons.birth_within[periods.person]
    youngest, oldest = periods.start - birth, periods.end - birth
    for edges in _group_edges(design, youngest, oldest):
        for days, part in ((WITHIN_A_YEAR, "year"), (WITHIN_A_MONTH, "month")):
            fine = np.flatnonzero(np.diff(edges) < days)
            # Only someone who may be observed at those ages is misplaced by them.
            first = np.searchsorted(edges[fine + 1], youngest[within == days] - days, side="right")
            last = np.searchsorted(edges[fine], oldest[within == days] + days, side="right")
            if (first < last).any():
                raise InputError(
                    f"some cases have only a {part} of birth, and the design tells their ages "
                    f"apart more finely than that; give full birth dates, make every age group "
                    f"at least a {part} wide, or leave those birth dates empty to leave them out"
                )


def _group_edges(design: Design, youngest: Ints, oldest: Ints) -> list[Floats]:
    low, high = design.age_limits
    first, beyond = low or 0, FOREVER if high is None else high + 1
    found = []
    for bands in (design, design.effect_modifier):
        if isinstance(bands, Design | AgeBands):
            cuts = [*bands.age_cuts_days, *(years * 365.25 for years in bands.age_cuts_years)]
            # Limits in years lie a day or two inside the birthdays.
            inner = [cut for cut in cuts if first + 2 < cut < beyond - 2]
            if cuts:
                found.append(np.array([first - 2 if first else 0, *inner, beyond + 2], dtype=float))
    if design.baseline_rates:
        found.append(np.array(design.baseline_rates.age_days, dtype=float))
    if design.age_spline_df or design.model == "semiparametric":
        groups = (design.age_spline_df or _GROUPS_OF_A_FREE_EFFECT - 1) + 1
        ages = youngest.min(initial=FOREVER), oldest.max(initial=MISSING)
        found.append(np.linspace(*ages, groups + 1))
    return found
