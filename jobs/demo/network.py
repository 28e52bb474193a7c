"""The demo of a network: the demo's people shared out among four sites, and their hub."""

import shutil
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from jobs.demo.scenario import demo_tables
from jobs.demo.synthetic_source import write_database
from jobs.looks import take_due_looks
from jobs.service import Service, open_store
from jobs.sites.export import export_or_raise
from surveillance.errors import SurveilError
from surveillance.settings.configuration import load_configuration
from surveillance.settings.locations import database_url
from surveillance.sources.sites.signing import Signer, new_key

_SHARES = {"north": 0.45, "south": 0.3, "east": 0.17, "west": 0.08}
_LATE, _DAYS_LATE = "east", 200
_HOLDING_BACK = "west"
_SITE = """\
# Written by `surveil demo --network`. The people and products are invented.
[source]
url = "sqlite:///population.sqlite"
complete_through = {loaded}

[export]
folder = "outbox"
key_file = "signing-key.pem"
hold_back_events = {hold_back}

"""
_MONITOR = """\
[[monitor]]
name = "{0}-{1}"
description = "{2}"
start = {start}
interval = "3 months"
lag_days = 14
window = "{0}.risk"
sprt = {{ relative_incidence = 2, alpha = 0.001, beta = 0.01 }}
cusum = {{ relative_incidence = 2, threshold = 6 }}

[monitor.design]
outcome = ["{3}"]
exposure = [{{ name = "{0}", codes = ["{code}"], windows = [{{ name = "risk", {4} }}] }}]
"""
# A real harm, a safe drug, and a false signal that the sites' bias checks point out.
_PAIRS = (
    ("larkvax", "seizures", "Febrile seizures after Larkvax", "R56.0", "from = 6, to = 11"),
    ("ploverol", "hip-fracture", "Hip fracture on ploverol", "S72.0", 'from = 1, to = "end"'),
    ("avocetine", "fibrillation", "Atrial fibrillation on avocetine", "I48.9", "from = 0, to = 27"),
)


def _monitors(today: date) -> str:
    start = date(today.year - 3, 1, 1)
    return "\n".join(_MONITOR.format(*pair, code=pair[0].upper(), start=start) for pair in _PAIRS)


def populate_sites(folder: Path, today: date) -> str:
    """Write each site's population, and return the monitors as TOML."""
    shutil.rmtree(folder, ignore_errors=True)  # of a start that was cut short
    tables, monitors = demo_tables(today), _monitors(today)
    people = tables["persons"]["person_id"].to_numpy()
    homes = np.random.default_rng(1).choice(list(_SHARES), len(people), p=list(_SHARES.values()))
    for name in _SHARES:
        (site := folder / name).mkdir(parents=True)
        own = {
            key: rows[rows["person_id"].isin(people[homes == name])] for key, rows in tables.items()
        }
        write_database(own, database_url("sqlite:///population.sqlite", site))
        new_key(site / "signing-key.pem")
        settings = _SITE.format(loaded=today, hold_back=10 if name == _HOLDING_BACK else 0)
        (site / "surveillance.toml").write_text(settings + monitors, "utf-8")
    return monitors


def run_sites(folder: Path, today: date) -> str:
    """Take and export each site's looks, one site's late. Return the hub's [source]."""
    entries = []
    for name in _SHARES:
        print(f"Site {name} takes its looks and exports them…", flush=True)
        configuration = load_configuration(folder / name / "surveillance.toml")
        with closing(open_store(configuration)) as store:
            day = today - timedelta(_DAYS_LATE if name == _LATE else 0)
            service = Service(configuration, store, as_of=day)
            service.register()
            for monitor, problem in take_due_looks(service).failures.items():
                raise SurveilError(f"site {name}, monitor {monitor!r}: {problem}")
            export_or_raise(service)
        key = Signer(folder / name / "signing-key.pem").public_key
        entries.append(f'{name} = {{ folder = "{folder.name}/{name}/outbox", key = "{key}" }}')
    return "\n".join(["site_wait_days = 0", "", "[source.sites]", *entries])
