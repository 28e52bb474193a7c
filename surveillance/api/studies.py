"""Fit a design to DataFrames."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveillance.api.study_result import StudyResult
from surveillance.cases.cleaning import clean
from surveillance.cases.records import Request
from surveillance.diagnostics.advice import advise
from surveillance.diagnostics.examination import diagnose
from surveillance.errors import SurveilError
from surveillance.likelihood.excess import FEW_DOSES, excess, has_few_doses
from surveillance.likelihood.results import Fit
from surveillance.protocol.design import Design
from surveillance.settings.code_lists import ParsingContext
from surveillance.sources.dose_counts import DoseCounter
from surveillance.sources.extent import extent_losses, extent_of
from surveillance.sources.interface import Source
from surveillance.sources.losses import losses
from surveillance.studies.estimators import with_implied_keys
from surveillance.studies.fitting import fit_study
from surveillance.studies.split_table import split_table
from surveillance.workers import IN_PROCESS, Workers

if TYPE_CHECKING:
    import pandas as pd


def fit(design: Mapping[str, Any], tables: Mapping[str, "pd.DataFrame"]) -> StudyResult:
    """Fit one retrospective study.

    Args:
        design: The keys of a `[design]` table.
        tables: DataFrames named `persons`, `observation_periods`, `exposures` and `events`.

    Returns:
        A `StudyResult`.
    """
    from surveillance.sources.frames import FrameSource

    parsed = Design.parse(design, "design", ParsingContext(Path.cwd()))
    return run_study(FrameSource(tables), parsed, lambda text: warnings.warn(text, stacklevel=4))


def run_study(
    source: Source,
    design: Design,
    warn: Callable[[str], None],
    workers: Workers = IN_PROCESS,
    min_cell_count: int = 0,
) -> StudyResult:
    """Read a design's cases from a source, fit it and run the bias checks.

    Counts are exact; `min_cell_count` only keeps rare attribute values from being named.
    """
    records = source.read(Request.of(design))
    extent = extent_of(source, records, design, datetime.now(UTC).date())
    last_day = extent.last_day
    series = clean(records, with_implied_keys(design), last_day)
    days = None, last_day
    lost = losses(source, records, design, days, fewest_to_name=min_cell_count, series=series)
    texts = tuple(each.text() for each in (*lost, *extent_losses(extent, series, design)))
    for text in texts:
        warn(text)
    result = fit_study(records, design, last_day, source.population, workers, series)
    result = replace(result, notes=(*extent.notes, *result.notes))
    result = _with_doses(result, design, source, last_day)
    diagnostics = diagnose(records, design, last_day, source.population, series)
    split = partial(split_table, records, design, last_day)
    found = StudyResult.of(result, design, diagnostics, texts, split)
    return replace(found, advice=tuple(advise(design, records=series)))


def _with_doses(fit: Fit, design: Design, source: Source, last_day: date) -> Fit:
    counter, attributable = DoseCounter(source), {}
    for name, figures in fit.attributable.items():
        doses, caveat = 0, "No dose lies within the design's limits."
        try:
            doses = counter.in_study(design, name, last_day)
        except SurveilError as problem:
            caveat = f"The doses could not be counted: {problem}"
        except ValueError:
            caveat = "Doses are not counted by group; fit each group as a subgroup."
        per_dose: dict[str, Any] = dict.fromkeys(("doses", "per_100k_doses", "per_100k_doses_ci"))
        if doses:
            estimate = fit.estimates[name]
            rate, *limits = excess(estimate.events, estimate.ri, estimate.interval, doses)
            per_dose = {"doses": doses, "per_100k_doses": rate, "per_100k_doses_ci": tuple(limits)}
            caveat = FEW_DOSES if has_few_doses(doses, fit.events) else ""
        attributable[name] = {**figures, **per_dose, "caveat": caveat or None}
    return replace(fit, attributable=attributable)
