"""A hub's look for 1,000 monitors from 20 sites, against the same look on the national database.

Both passes are timed whole, on a PostgreSQL store. Processor time leaves out PostgreSQL's own.
"""

import tempfile
import time
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.national_data import DRUGS, OUTCOMES, monitor, national_database, settings_for
from benchmarks.passes import one_pass
from benchmarks.timing import in_own_process
from jobs.looks import take_due_looks
from jobs.service import Service, open_store
from jobs.sites.export import export_or_raise
from surveillance.settings.configuration import Configuration
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.look_file import checksum, digest
from surveillance.sources.sites.protocols import shared_protocol
from surveillance.sources.sites.signing import new_key
from surveillance.store import monitors

SITES, CASES_PER_SITE = 20, 2_500
_AS_OF = date(2019, 1, 20)
_MONITORS = [
    monitor(drug, outcome, "2018-01-01", "1 year")
    for drug in range(DRUGS)
    for outcome in range(OUTCOMES)
]


def _write_records(folder: Path, seed: int) -> None:
    """A twentieth of the national database's cases of one outcome."""
    random, people = np.random.default_rng(seed), {"person_id": np.arange(CASES_PER_SITE)}

    def days(first: str, span: int) -> np.ndarray:
        return np.datetime64(first) + random.integers(0, span, CASES_PER_SITE)

    exposures = pd.DataFrame({**people, "code": "D0", "start_date": days("2015-01-01", 1826)})
    tables = {
        "persons": {**people, "birth_date": days("1930-01-01", 30_000)},
        "observation_periods": {**people, "start_date": "2012-01-01", "end_date": "2021-01-01"},
        "exposures": exposures.sample(frac=0.08, random_state=seed),
        "events": {**people, "code": "E0", "event_date": days("2018-01-01", 365)},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)


def _site(folder: Path, seed: int, hub: Configuration) -> tuple[dict[str, str], int]:
    """It exports one real look, which is then signed anew for each of the monitors."""
    folder.mkdir()
    _write_records(folder, seed)
    settings = {
        "source": {"files": folder, "complete_through": _AS_OF},
        "store": {"url": f"sqlite:///{folder}/store.sqlite"},
        "export": {"folder": folder},
        "monitor": _MONITORS[:1],
    }
    configuration = Configuration.parse(settings, "benchmark")
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=_AS_OF)
        service.register()
        take_due_looks(service)
        export_or_raise(service)
    real, signer = MonitorFolder(folder, "D0-E0", 1).read(1), new_key(folder / "key.pem")
    assert real
    for one in hub.monitor:
        protocol = shared_protocol(one)
        file = {
            **real,
            "monitor": one.name,
            "protocol": protocol,
            "protocol_hash": digest(protocol),
        }
        sealed = {"checksum": checksum(file), "signature": signer.signature(checksum(file))}
        MonitorFolder(folder, one.name, 1).write(file | sealed)
    return {"folder": str(folder), "key": signer.public_key}, real["evidence"]["events"]


def hub_pass(sites: dict[str, Any], store_url: str, events: int) -> tuple[float, float]:
    settings = {"source": {"sites": sites}, "store": {"url": store_url}, "monitor": _MONITORS}
    configuration = Configuration.parse(settings, "benchmark")
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=_AS_OF)
        service.register()
        began = time.perf_counter(), time.process_time()
        taken = take_due_looks(service)
        seconds = time.perf_counter() - began[0], time.process_time() - began[1]
        assert (taken.looks, taken.failures) == (len(_MONITORS), {})
        with store.reading() as connection:
            assert {row.events for row in monitors.monitor_rows(connection)} == {events}
    return seconds


def run() -> dict[str, Any]:
    bare = {"source": {"files": "."}, "monitor": _MONITORS}
    parsed = Configuration.parse(bare, "benchmark")
    with national_database() as (server, url), tempfile.TemporaryDirectory() as folder:
        made = {f"site{n}": _site(Path(folder, str(n)), n, parsed) for n in range(SITES)}
        sites = {name: entry for name, (entry, _) in made.items()}
        events = sum(count for _, count in made.values())
        cost, (seconds, cpu) = in_own_process(hub_pass, sites, server.new_database(), events)
        _, one = in_own_process(one_pass, settings_for(url, server, _MONITORS), _AS_OF)
    return {
        "seconds": round(seconds, 1),
        "cpu_seconds": round(cpu, 1),
        "peak_megabytes": round(cost.peak_megabytes),
        "one_database_seconds": round(one.seconds, 1),
        "one_database_cpu_seconds": round(one.cpu_seconds, 1),
        "share_of_the_time": round(seconds / one.seconds, 2),
        "share_of_the_cpu_time": round(cpu / one.cpu_seconds, 2),
    }
