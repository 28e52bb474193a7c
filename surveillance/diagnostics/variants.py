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
    """The nearest standard SCCS: control windows join the reference time."""
    exposures = tuple(
        exposure.model_copy(update={"windows": exposure.estimated_windows})
        for exposure in design.exposure
        if exposure.estimated_windows
    )
    changes: dict[str, Any] = {"kind": "sccs", "model": "standard", "exposure": exposures}
    if design.model == "semiparametric":
        ages = series.events.day - series.persons.birth[series.events.person]
        cuts = np.quantile(ages, np.arange(1, _AGE_GROUPS) / _AGE_GROUPS)
        changes["age_cuts_days"] = tuple(np.unique(np.maximum(cuts, 1).astype(int)).tolist())
    return design.model_copy(update=changes)
