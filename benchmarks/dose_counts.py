"""What counting the doses adds to a pass and to a fit, on PostgreSQL.

`python -m benchmarks.dose_counts PEOPLE` sets the size. Times are processor seconds, the server's
included.
"""

import json
import sys
import tempfile
from collections.abc import Callable
from datetime import date
from pathlib import Path

from benchmarks.concurrent_counts import campaign
from benchmarks.timing import processor_seconds
from surveillance.protocol.design import Design
from surveillance.sources import open_source
from surveillance.sources.dose_counts import DoseCounter
from tests.support.network import take_looks
from tests.support.postgres import PostgresServer
from tests.support.site import Site, monitor

_EXPOSURE = {"name": "vax", "codes": ["V"], "windows": [{"name": "risk", "from": 1, "to": 21}]}
_PASSES = {"week 20": ("2021-05-17", "2021-05-24"), "week 48": ("2021-11-29", "2021-12-06")}


def run(people: int = 200_000) -> dict[str, float]:
    seconds: dict[str, float] = {"people": people}
    with PostgresServer(on_disk=True) as server, tempfile.TemporaryDirectory() as folder:
        site = Site(folder, source_url=server.new_database(), tables=campaign(people))
        with site.service() as service:
            settings = service.configuration.source
        site.in_source(*open_source(settings).overview().missing_indexes, "ANALYZE")

        def timed(name: str, work: Callable[..., object], *arguments: object) -> None:
            began = processor_seconds(server.pid)
            work(*arguments)
            seconds[name] = round(processor_seconds(server.pid) - began, 2)

        for name, keys in (("plain", {}), ("with min_gap_days", {"min_gap_days": 14})):
            design = Design.parse({"outcome": ["E"], "exposure": [_EXPOSURE | keys]}, "benchmark")
            count = DoseCounter(open_source(settings)).in_study
            timed(f"all doses, {name}", count, design, "vax.risk", date(2022, 1, 1))
        calendar = {"start": "2021-01-04", "interval": "1 week", "lag_days": 0}
        site.configure(monitor=[monitor("m", "E", {"exposure": [_EXPOSURE]}, **calendar)])
        for counts in (False, True):
            store = {"url": f"sqlite:///{Path(folder) / f'{counts}.sqlite'}"}
            site.configure(store=store, service={"count_doses": counts})
            for name, (before, day) in _PASSES.items():
                take_looks(site, before)
                timed(f"{name}, {'with' if counts else 'without'} doses", take_looks, site, day)
    return seconds


if __name__ == "__main__":
    print(json.dumps(run(*map(int, sys.argv[1:])), indent=2))
