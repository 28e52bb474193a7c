"""Cumulative looks: what one costs beside one fit, and what three years of them store.

The design has six age groups, monthly seasons and two doses, and people enter and leave, so few
strata are alike. The look and the fit are each timed from reading PostgreSQL to the result. A pass
also checks the feeds, loads the past from the store and records the look.
"""

import time
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from benchmarks.timing import best_of
from jobs.demo.synthetic_source import write_database
from jobs.looks import take_due_looks
from jobs.service import Service, open_store
from surveillance.api.studies import run_study
from surveillance.cases.records import Request
from surveillance.likelihood.curve import Curve
from surveillance.sequential.look import request_for
from surveillance.sequential.replay import Past, Replay
from surveillance.settings.configuration import Configuration
from surveillance.settings.locations import database_url
from surveillance.sources import open_source
from surveillance.store import looks, monitors
from surveillance.studies.fitting import fit_study
from tests.support.postgres import PostgresServer

_CASES, _LOOKS, _TIMED, _BASELINE, _START = 10_000, 156, 5, 365, date(2021, 1, 4)
_MONITOR = {
    "name": "m",
    "start": _START,
    "interval": "1 week",
    "looks": "cumulative",
    "baseline_days": _BASELINE,
    "window": "v.risk",
    # Alpha is so small, and the plan so long, that the test is still running at the end.
    "maxsprt": {"alpha": 1e-4, "max_expected": 400},
    "design": {
        "outcome": ["E"],
        "age_cuts_years": [30, 40, 50, 60, 70],
        "season": "month",
        "exposure": [
            {"name": "v", "codes": ["V"], "windows": [{"name": "risk", "from": 1, "to": 21}]}
        ],
    },
}


def _tables() -> dict[str, pd.DataFrame]:
    random, ids, days = np.random.default_rng(1), np.arange(_CASES), 7 * _LOOKS
    first = np.maximum(-_BASELINE, random.integers(-5000, days - 100, _CASES))
    last = np.minimum(days - 1, first + random.integers(100, 10_000, _CASES))
    vaccinated = ids[random.random(_CASES) < 0.8]
    dose = random.integers(0, days, len(vaccinated))

    def dates(offsets: Any) -> Any:
        return (np.datetime64(_START) + offsets).astype("datetime64[s]")

    doses = {"code": "V", "start_date": dates(np.append(dose, dose + 28))}
    columns: dict[str, dict[str, Any]] = {
        "persons": {"birth_date": dates(-random.integers(7_000, 30_000, _CASES))},
        "observation_periods": {"start_date": dates(first), "end_date": dates(last)},
        "exposures": {"person_id": np.tile(vaccinated, 2), **doses},
        "events": {"code": "E", "event_date": dates(random.integers(first, last + 1))},
    }
    return {name: pd.DataFrame({"person_id": ids, **table}) for name, table in columns.items()}


def _pass(configuration: Configuration, look: int) -> float:
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=_START + timedelta(7 * look))
        service.register()
        began = time.perf_counter()
        taken = take_due_looks(service)
        assert taken.looks and not taken.failures, taken.failures
        return time.perf_counter() - began


def _megabytes(configuration: Configuration) -> float:
    with closing(open_store(configuration)) as store, store.reading() as connection:
        size = sa.select(sa.func.pg_database_size(sa.func.current_database()))
        return connection.execute(size).scalar_one() / 1e6


def run() -> dict[str, Any]:
    with PostgresServer() as server:
        url = server.new_database()
        write_database(_tables(), database_url(url, Path()))
        source = {"url": url, "complete_through": date(2030, 1, 1)}
        settings = {"source": source, "store": {"url": server.new_database()}}
        configuration = Configuration.parse({**settings, "monitor": [_MONITOR]}, "benchmark")
        _pass(configuration, 1)
        empty = _megabytes(configuration)
        _pass(configuration, _LOOKS - _TIMED)
        # Each resumes from the store, as the daemon does from week to week.
        seconds = min(_pass(configuration, _LOOKS - back) for back in range(_TIMED)[::-1])
        with closing(open_store(configuration)) as store, store.reading() as connection:
            *earlier, last = looks.history(connection, 1, "notes", "pooled_curve")
            boundaries = monitors.boundaries_of(connection, 1)

        monitor = configuration.monitor[0]
        design = monitor.design.variant(study_start=monitor.first_day, study_end=last.row.end_date)
        with closing(open_source(configuration.source)) as opened:

            def bare_fit() -> Any:
                records = opened.read(Request.of(design))
                return fit_study(records, design, last.row.end_date, opened.population)

            def bare_look() -> Any:
                notes, interval = (
                    [look.row.notes for look in earlier],
                    monitor.calendar.interval(_LOOKS),
                )
                pooled = Curve(np.array(earlier[-1].row.pooled_curve))
                past = Past(earlier[-1].steps, pooled, notes[-1], notes=lambda: notes)
                records = opened.read(request_for(monitor, [interval]))
                replay = Replay(monitor, boundaries, past)
                [(look, result)] = replay.from_records(records, [interval], interval.due)
                return result.steps, result.figures, result.adjusted_estimate, look.frozen()

            alone, (steps, *_) = best_of(_TIMED, bare_look)
            assert steps == last.steps
            bare, fit = best_of(_TIMED, bare_fit)
            checked, _ = best_of(3, lambda: run_study(opened, design, print))
        assert last.steps["maxsprt"].decision == "continue" and last.row.cases == fit.cases
        assert abs(last.row.ri / fit.estimates["v.risk"].ri - 1) < 0.002
        return {
            "cases": fit.cases,
            "look_seconds": round(alone, 3),
            "fit_seconds": round(bare, 3),
            "times_as_long": round(alone / bare, 2),
            "pass_seconds": round(seconds, 3),
            "pass_times_as_long": round(seconds / bare, 2),
            "fit_with_bias_checks_seconds": round(checked, 3),
            "megabytes_added": round(_megabytes(configuration) - empty, 1),
        }
