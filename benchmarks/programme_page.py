"""A programme's page against the overview, with 1,000 monitors that have taken their looks."""

import tempfile
import time
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any

from jobs.demo.synthetic_source import write_folder
from jobs.looks import take_due_looks
from jobs.service import Service, open_store
from surveillance.settings.configuration import load_configuration
from surveillance.simulation.population import Cohort, Effect, Outcome, Product, Scenario, generate
from surveillance.web.app import create_app
from surveillance.web.context import Process, RequestContext

_BRANDS = "lark wren heron finch plover dunlin avocet robin swift tern".split()  # noqa: SIM905
_OUTCOMES = [f"outcome-{number:03}" for number in range(100)]
_CONFIGURATION = """\
[source]
files = "."
[service]
overdue_days = 50000
[[programme]]
name = "wide"
start = 2024-01-01
interval = "1 year"
window = "risk"
windows = [{{ name = "risk", from = 1, to = 28 }}]
cusum = {{ relative_incidence = 3, threshold = 5 }}
exposures = {{ {exposures} }}
outcomes = {{ {outcomes} }}
"""


def write_site(folder: Path) -> Path:
    """One subgroup, so that all 1,000 are in one grid."""
    products = [Product(brand, 0.3, (18, 80), campaign=(1, 365)) for brand in _BRANDS]
    outcomes = [
        Outcome(
            name,
            [(0, 5 + n % 30)],
            effects=[Effect(_BRANDS[n % 10], (1, 28), 5)] if n % 7 == 3 else [],
        )
        for n, name in enumerate(_OUTCOMES)
    ]
    days = date(2023, 1, 1), date(2025, 3, 1)
    tables = generate(Scenario(*days, [Cohort(12_000, (18, 80))], products, outcomes), 1)
    text = _CONFIGURATION.format(
        exposures=", ".join(f'{name}.codes = ["{name}"]' for name in _BRANDS),
        outcomes=", ".join(f'{name}.outcome = ["{name}"]' for name in _OUTCOMES),
    )
    write_folder(tables.as_of(days[1]), folder, {"surveillance.toml": text})
    return folder / "surveillance.toml"


def measure(path: Path) -> dict[str, Any]:
    configuration = load_configuration(path)
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=date(2025, 2, 1))
        service.register()
        assert not take_due_looks(service).failures
        context = RequestContext(configuration, store, service.now(), Process(True))
        client = create_app(lambda: context).test_client()
        seconds: dict[str, list[float]] = {"/": [], "/programmes/wide": []}
        for page in [*seconds] * 7:
            began = time.process_time()
            assert client.get(page).status_code == 200
            seconds[page].append(time.process_time() - began)
    overview, grid = (min(some) for some in seconds.values())
    figures = {"overview_seconds": overview, "grid_seconds": grid, "ratio": grid / overview}
    return {"monitors": len(configuration.monitor), **{k: round(v, 3) for k, v in figures.items()}}


def run() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return measure(write_site(Path(folder)))
