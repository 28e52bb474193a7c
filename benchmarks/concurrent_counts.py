"""Counting a two-dose campaign for the concurrent comparator, in each kind of source.

`python -m benchmarks.concurrent_counts PEOPLE` sets the size. PostgreSQL has its default settings.
Times are processor seconds, the server's included, which other work on the host hardly moves.
"""

import json
import sys
import tempfile
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.passes import against_release
from benchmarks.timing import processor_seconds, release
from surveillance.cases.denominators import Denominators
from surveillance.cases.records import Request
from surveillance.protocol.design import Design
from surveillance.settings.source import SourceSettings
from surveillance.sources import open_source
from surveillance.sources.frames import FrameSource
from tests.support.databases import execute, load_frames
from tests.support.postgres import PostgresServer

_START = np.datetime64("2021-01-04")
_DAYS = {"busiest week": (date(2021, 4, 26), date(2021, 5, 2)), "whole campaign": (None, None)}
_OUTCOMES = tuple(f"E{number}" for number in range(10))
_WINDOWS = [
    {"name": "risk", "from": 1, "to": 21},
    {"name": "control", "from": 22, "to": 42, "control": True},
]
DESIGN = {
    "kind": "concurrent",
    "outcome": ["E"],
    "match": ["sex", "region"],
    "age_cuts_years": list(range(10, 90, 10)),
    "exposure": [{"name": "v", "codes": ["V"], "windows": _WINDOWS, "by_dose": True}],
}


def campaign(people: int, outcomes: tuple[str, ...] = ("E",)) -> dict[str, pd.DataFrame]:
    """Four in five get two doses, three to six weeks apart."""
    rng, everyone = np.random.default_rng(1), np.arange(people)
    dosed, cases = rng.permutation(people)[: people * 4 // 5], everyone[:: 1000 // len(outcomes)]
    first = _START + rng.normal(90, 45, len(dosed)).clip(0, 272).astype(int)
    columns = {
        "persons": {
            "person_id": everyone,
            "birth_date": _START - rng.integers(0, 33_000, people),
            "sex": rng.choice(["F", "M"], people),
            "region": rng.integers(0, 10, people),
        },
        "observation_periods": {
            "person_id": everyone,
            "start_date": _START - rng.integers(0, 2000, people),
            "end_date": _START + rng.integers(0, 4000, people),
        },
        "exposures": {
            "person_id": np.tile(dosed, 2),
            "code": "V",
            "start_date": np.append(first, first + rng.integers(21, 43, len(dosed))),
        },
        "events": {
            "person_id": cases,
            "code": rng.choice(outcomes, len(cases)),
            "event_date": _START + rng.integers(0, 365, len(cases)),
        },
    }
    return {name: pd.DataFrame(table) for name, table in columns.items()}


def run(people: int = 1_000_000) -> dict[str, Any]:
    tables, design = campaign(people), Design.parse(DESIGN, "benchmark")
    sources: dict[str, Any] = {"memory": FrameSource(tables)}
    seconds: dict[str, Any] = {"people": people}
    with PostgresServer(on_disk=True) as server, tempfile.TemporaryDirectory() as folder:
        urls = {"postgresql": server.new_database(), "sqlite": f"sqlite:///{folder}/source.sqlite"}
        for name, url in urls.items():
            load_frames(tables, url)
            sources[name] = open_source(SourceSettings(url=url))
            execute(url, *sources[name].overview().missing_indexes, "ANALYZE")
        sources["memory"].read(Request(("E",), ("V",), attributes=design.attributes))
        for span, days in _DAYS.items():
            request, found = Request.of(design, *days), []
            for name, source in sources.items():
                began = processor_seconds(server.pid)
                counts = source.read(request).denominators
                seconds[f"{span}, {name}"] = round(processor_seconds(server.pid) - began, 1)
                found.append(_first_year(counts))
            assert all(np.array_equal(found[0], other) for other in found)
    return seconds | {"a pass": shared_pass(people)}


def shared_pass(people: int) -> dict[str, Any]:
    """The busiest week's look of monitors that differ in their outcome alone."""
    tables, figures = campaign(people, _OUTCOMES), {}
    keys: dict[str, Any] = {
        "start": "2021-04-26",
        "interval": "1 week",
        "lag_days": 0,
        "window": "v.risk.dose1",
    }
    keys["cusum"] = {"relative_incidence": 2, "threshold": 8}
    written = [{"name": x, **keys, "design": {**DESIGN, "outcome": [x]}} for x in _OUTCOMES]
    with (
        PostgresServer(on_disk=True) as server,
        tempfile.TemporaryDirectory() as folder,
        release() as earlier,
    ):
        load_frames(tables, url := server.new_database())
        execute(url, *open_source(SourceSettings(url=url)).overview().missing_indexes, "ANALYZE")
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        for name, source in {"files": {"files": folder}, "postgresql": {"url": url}}.items():
            settings = {"source": source, "monitor": written}
            figures[name] = against_release(earlier, server, settings, date(2021, 5, 10))
    return {"monitors": len(written), **figures}


def _first_year(counts: Denominators) -> np.ndarray:
    day, group = np.divmod(np.arange(365 * len(counts.groups)), len(counts.groups))
    return counts.on(_START.astype(int) + day, counts.groups, group)


if __name__ == "__main__":
    print(json.dumps(run(*map(int, sys.argv[1:])), indent=2))
