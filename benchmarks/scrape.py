"""A real Prometheus scrapes a daemon with 1,000 monitors of three tests each, while it works."""

import json
import shutil
import statistics
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import quote

from benchmarks.programme_page import write_site
from tests.support.postgres import free_port
from tests.support.site import COMMAND, Process, fetch, wait_for

_TESTS = """
sprt = { relative_incidence = 3, alpha = 0.01, beta = 0.01 }
maxsprt = { alpha = 0.01, max_events = 500 }
[web]
listen = "127.0.0.1:0"
"""
_PROMETHEUS = """
global: {{scrape_interval: 10s}}
scrape_configs: [{{job_name: surveil, static_configs: [{{targets: ["{target}"]}}]}}]
"""


def run() -> dict[str, Any]:
    if not shutil.which("prometheus"):
        return {"skipped": "Prometheus is not installed"}
    address = f"127.0.0.1:{free_port()}"

    def history(expression: str) -> list[float]:
        status, body = fetch(f"http://{address}/api/v1/query?query={quote(f'{expression}[1d]')}")
        found = json.loads(body)["data"]["result"] if status == 200 else []
        return [float(value) for series in found for _, value in series["values"]]

    def is_at_rest() -> bool:
        has_looked = history('surveil_task_last_success_timestamp_seconds{task="looks"}')
        return bool(has_looked) and history("surveil_dossiers_pending")[-3:] == [0, 0, 0]

    with tempfile.TemporaryDirectory() as folder:
        path = write_site(Path(folder))
        path.write_text(path.read_text() + _TESTS)
        with Process([*COMMAND, "run", "-c", path], folder) as daemon:
            wait_for(lambda: daemon.events("started"), 600)
            target = daemon.url.removeprefix("http://")
            (Path(folder) / "prometheus.yml").write_text(_PROMETHEUS.format(target=target))
            # Debian's defaults are the machine's own configuration and data.
            flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
            with Process(["prometheus", *flags, f"--web.listen-address={address}"], folder):
                wait_for(is_at_rest, 3600, every=5)
                seconds = history("scrape_duration_seconds")
                return {
                    "series": history("scrape_samples_scraped")[-1],
                    "scrapes": len(seconds),
                    "failed": history("up").count(0),
                    "seconds_at_rest": round(seconds[-1], 2),
                    "median_seconds": round(statistics.median(seconds), 2),
                    "longest_seconds": round(max(seconds), 2),
                }
