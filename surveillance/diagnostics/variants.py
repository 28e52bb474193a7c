"""Designs derived from the user's."""

from typing import Any

import numpy as np

from surveillance.cases.series import CaseSeries
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Edge, Window

_AGE_GROUPS = 12


def span(name: str, first: int, last: int, control: bool = False) -> Window:
    return Window.model_construct(
        name=name, first=Edge("start", first), last=Edge("start", last), control=control
    )


def as_standard(design: Design, series: CaseSeries) -> Design:
    """Return the nearest standard SCCS, in which control windows join the reference time."""
    exposures = tuple(
        exposure.model_copy(update={"windows": exposure.estimated_windows})
        for exposure in design.exposure
        if exposure.estimated_windows
    )
    keys: dict[str, Any] = {
        "kind": "sccs",
        "stratum": "exposure",
        "match": (),
        "exposure": exposures,
    }
    if rates := design.baseline_rates:  # an SCRI needs them only within its windows
        keys["baseline_rates"] = rates.model_copy(update={"age_days": (0, *rates.age_days[1:])})
    return with_standard_model(design, series).model_copy(update=keys)


def without_strengths(design: Design) -> Design:
    """Drop the exposures' strengths, as checks ask about a window's days whatever the amount."""
    plain = {"strength": None, "per": 1}
    exposures = (
        each.model_copy(update=plain) if each.strength else each for each in design.exposure
    )
    return design.model_copy(update={"exposure": tuple(exposures)})


def with_standard_model(design: Design, series: CaseSeries) -> Design:
    """Use the standard model, with a free age effect as groups of equal numbers of events."""
    cuts = design.age_cuts_days
    if design.model == "semiparametric":
        ages = series.events.day - series.persons.birth[series.events.person]
        quantiles = np.quantile(ages, np.arange(1, _AGE_GROUPS) / _AGE_GROUPS)
        cuts = tuple(np.unique(np.maximum(quantiles, 1).astype(int)).tolist())
    keys = {"model": "standard", "age_cuts_days": cuts, "control_periods": 1, "period_days": None}
    return design.model_copy(update=keys)
