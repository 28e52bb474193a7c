"""Read what a dossier needs from the source."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from surveillance import __version__
from surveillance.cases.cleaning import clean
from surveillance.cases.days import to_day
from surveillance.cases.records import Records, Request
from surveillance.diagnostics.advice import advise, advise_monitor
from surveillance.diagnostics.dossier.content import Inquiry, compile_dossier
from surveillance.diagnostics.result import reason_for
from surveillance.errors import SurveilError
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.reporting.monitor.protocol_words import question
from surveillance.reporting.strict_json import plain
from surveillance.sequential.arrivals import Completeness, Reads
from surveillance.sequential.look import begun_by, request_for
from surveillance.sources.extent import extent_losses, extent_of
from surveillance.sources.interface import Source, read_loaded
from surveillance.sources.losses import losses
from surveillance.studies.estimators import with_implied_keys
from surveillance.studies.fitting import fit_study
from surveillance.workers import Workers

# A dossier is kept for good, and may be shown under a stricter min_cell_count than today's.
_FEWEST_TO_NAME = 20
_SETTLED = 0.995  # of a day's events


def read_inquiry(
    source: Source, monitor: Monitor, last_day: date, attributes: tuple[str, ...] = ()
) -> Inquiry:
    """Read the data from the monitor's start to `last_day`, as the source holds them now."""
    design, request = _scope(monitor, last_day)
    records = _read(source, monitor, replace(request, attributes=request.attributes + attributes))
    days = None if monitor.is_cumulative else (monitor.start, last_day)
    return Inquiry(records, design, last_day, source.population, source.read, monitor.window, days)


def _scope(monitor: Monitor, last_day: date) -> tuple[Design, Request]:
    # An SCRI's first look reaches back before the start, to windows that ended after it.
    request = request_for(monitor, [monitor.calendar.interval(1)._replace(end=last_day)])
    design = _narrowed(monitor.design, request.first_day, last_day)
    return design, replace(request, outcome=design.outcome)


def _read(source: Source, monitor: Monitor, request: Request) -> Records:
    assert request.last_day
    records = read_loaded(source, request)
    return begun_by(records, request.last_day) if monitor.is_cumulative else records


def late_records(
    monitor: Monitor, notes: Iterable[Mapping[str, Any] | None], last_day: date, today: date
) -> dict[tuple[str, ...], Completeness | None]:
    """Return how complete each outcome's records are today, by the delays in the looks' `notes`.

    One whose days up to `last_day` have settled is left out, and one with no known delay is None.
    """
    if not monitor.delay:
        return {}
    reads, read_on = Reads(filter(None, notes)), to_day(today)
    controls = enumerate(dict.fromkeys(monitor.negative_controls))
    found = {codes: reads.of_control(place, read_on) for place, codes in controls}
    found[monitor.design.outcome] = reads.of_outcome(monitor.delay, read_on)
    age = max(0, (today - last_day).days)
    return {
        codes: one
        for codes, one in found.items()
        if ((one.shares[age:] < _SETTLED).any() if one else age < monitor.settling_days)
    }


def build_dossier(
    source: Source,
    monitor: Monitor,
    last_day: date,
    workers: Workers,
    inquiry: Inquiry | None = None,
    late: Mapping[tuple[str, ...], Completeness | None] | None = None,
) -> dict[str, Any]:
    """Compute a dossier's content on the data up to `last_day`.

    A given `inquiry` replaces the read of the source. `late` comes from `late_records`.
    """
    inquiry = replace(inquiry or read_inquiry(source, monitor, last_day), late=late or {})
    records, design = inquiry.records, inquiry.design
    _, request = _scope(monitor, last_day)

    def read(codes: tuple[str, ...]) -> Records:
        cases = _read(source, monitor, replace(request, outcome=codes, concurrent=None))
        return replace(cases, denominators=records.denominators)

    controls = [
        (codes, _or_reason(read, codes)) for codes in dict.fromkeys(monitor.negative_controls)
    ]
    about = {"kind": "monitor", "name": monitor.name, "description": monitor.description}
    about["question"] = question(monitor)
    lost = losses(
        source,
        records,
        design,
        (None, last_day),
        monitor.window,
        inquiry.days,
        _FEWEST_TO_NAME,
        monitor.baseline_days,
    )
    return plain(
        {
            **compile_dossier(replace(inquiry, controls=controls), workers),
            "about": {**about, "first_day": monitor.first_day, "last_day": last_day},
            "design": monitor.design.written(),
            "losses": [each.stored() for each in lost],
            "advice": advise_monitor(monitor.model_copy(update={"design": design}), records),
            "release": __version__,
        }
    )


def build_study_dossier(
    source: Source, name: str, design: Design, window: str | None, today: date, workers: Workers
) -> dict[str, Any]:
    records = read_loaded(source, Request.of(design))
    extent = extent_of(source, records, design, today)
    last_day = extent.last_day
    series = clean(records, with_implied_keys(design), last_day)
    fit = fit_study(records, design, last_day, source.population, workers, series)
    fit = replace(fit, notes=(*extent.notes, *fit.notes))
    inquiry = Inquiry(records, design, last_day, source.population, source.read, window)
    lost = losses(source, records, design, (None, last_day), window, None, _FEWEST_TO_NAME)
    lost += extent_losses(extent, series, design)
    days = {
        "first_day": design.study_start,
        "last_day": min(design.study_end or last_day, last_day),
    }
    return plain(
        {
            **compile_dossier(inquiry, workers, fit),
            "about": {"kind": "study", "name": name, "description": "", **days},
            "losses": [each.stored() for each in lost],
            "advice": advise(design, window, records=series),
            "release": __version__,
        }
    )


def _narrowed(design: Design, first_day: date | None, last_day: date) -> Design:
    start = max(filter(None, (design.study_start, first_day)), default=None)
    end = min(design.study_end or last_day, last_day)
    return design.model_copy(update={"study_start": start, "study_end": end})


def _or_reason(read: Callable[[tuple[str, ...]], Records], codes: tuple[str, ...]) -> Records | str:
    try:
        return read(codes)
    except SurveilError as problem:
        return reason_for(problem)
