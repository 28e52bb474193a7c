"""Fit a design to DataFrames."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from surveillance.cases.records import Request
from surveillance.models.results import Fit
from surveillance.models.study import fit_study
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource


def fit(design: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Fit:
    """Fit `design`, a dict with the keys of `[design]`, to the four source tables by name."""
    parsed, source = Design.parse(design, "design"), FrameSource(tables)
    today = datetime.now(UTC).date()
    return fit_study(source.read(Request.of(parsed)), parsed, today, source.population)
