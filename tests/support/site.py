"""A small installation: a source with known effects, a configuration, and ways to run on it."""

import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from jobs.service import Service, open_store
from surveillance.settings.configuration import load_configuration
from tests.support.command import surveil
from tests.support.databases import execute, load_frames

COMMAND = [sys.executable, "-m", "jobs.cli"]
FIRST_DAY = np.datetime64("2019-01-01")


def population(years=3, cases_a_year=240, seed=1):
    """Each case is vaccinated once. HARM is four times as common on days 1-28; SAFE is not."""
    random = np.random.default_rng(seed)
    count, days = 2 * years * cases_a_year, round(years * 365.25)
    harmed = np.arange(count) % 2 == 0
    event = random.integers(0, days, count)
    in_window = random.random(count) < np.where(harmed, 4 * 28 / (4 * 28 + 337), 28 / 365)
    elsewhere = random.integers(29, 366, count)
    since = np.where(in_window, random.integers(1, 29, count), (elsewhere + 182) % 365 - 182)
    ids = [f"patient-{number:05}" for number in range(count)]

    def dates(offsets):
        return (FIRST_DAY + offsets).astype(str)

    born = dates(-random.integers(2000, 9000, count))
    return {
        "persons": pd.DataFrame({"person_id": ids, "birth_date": born}),
        "observation_periods": pd.DataFrame(
            {"person_id": ids, "start_date": "2017-01-01", "end_date": "9999-12-31"}
        ),
        "exposures": pd.DataFrame(
            {"person_id": ids, "code": "VAX", "start_date": dates(event - since)}
        ),
        "events": pd.DataFrame(
            {"person_id": ids, "code": np.where(harmed, "HARM", "SAFE"), "event_date": dates(event)}
        ),
    }


def monitor(name="harm", outcome=None, design=None, **keys):
    """Signals for HARM, and ends with no signal for SAFE. A key set to None is left out."""
    return {
        "name": name,
        "start": "2019-01-01",
        "interval": "6 months",
        "lag_days": 10,
        "window": "vax.risk",
        "sprt": {"relative_incidence": 3, "alpha": 0.01, "beta": 0.01},
        "cusum": {"relative_incidence": 3, "threshold": 4},
        "design": {
            "outcome": [outcome or name.upper()],
            "study_end": "2021-12-31",
            "exposure": [
                {
                    "name": "vax",
                    "codes": ["VAX"],
                    "windows": [{"name": "risk", "from": 1, "to": 28}],
                }
            ],
            **(design or {}),
        },
        **keys,
    }


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {toml(v)}" for k, v in value.items() if v is not None) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def wait_for(condition, seconds=60, every=0.05):
    give_up = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(every)
    return found


class Site:
    def __init__(self, folder, mail=None, source_url=None, store_url=None, tables=None):
        self.folder, self.mail = Path(folder), mail
        self.path = self.folder / "surveillance.toml"
        self.source_url = source_url or f"sqlite:///{self.folder}/source.sqlite"
        self.store_url = store_url or f"sqlite:///{self.folder}/store.sqlite"
        self.tables = tables or population()
        load_frames(self.tables, self.source_url)
        self.settings = {
            "source": {"url": self.source_url},
            "store": {"url": self.store_url},
            "service": {"poll_seconds": 0.2, "recheck_days": 0},
            "monitor": [monitor()],
        }
        if mail:
            self.settings["email"] = {
                "host": "127.0.0.1",
                "port": mail.port,
                "security": "none",
                "sender": "surveil@example.org",
                "recipients": ["safety@example.org"],
                "operators": ["ops@example.org"],
                "retry_seconds": 0.2,
            }
        self.configure()

    def configure(self, **tables):
        """Lists replace what is there; dicts are merged into it."""
        for name, table in tables.items():
            merge = isinstance(table, dict)
            self.settings[name] = {**self.settings.get(name, {}), **table} if merge else table
        # In one step, as a daemon that is starting may be reading the file.
        draft = self.path.with_suffix(".draft")
        draft.write_text("".join(f"{k} = {toml(v)}\n" for k, v in self.settings.items() if v))
        draft.replace(self.path)
        return self

    def run(self, *arguments):
        return surveil(*arguments, "-c", self.path)

    def json(self, *arguments):
        return self.run(*arguments, "--json").json()

    def once(self, as_of="2022-01-15"):
        return self.json("once", "--as-of", as_of)

    def looks(self, name="harm"):
        return self.json("looks", name)

    def status(self, name="harm"):
        return next(one for one in self.json("status") if one["monitor"] == name)

    def in_source(self, *statements):
        execute(self.source_url, *statements)

    def in_store(self, *statements):
        execute(self.store_url, *statements)

    @contextmanager
    def service(self, **options):
        configuration = load_configuration(self.path)
        with closing(open_store(configuration)) as store:
            yield Service(configuration, store, **options)

    def daemon(self):
        self.configure(web={"listen": "127.0.0.1:0"})
        return Process([*COMMAND, "run", "-c", self.path], self.folder)


class Process:
    """A command that serves the dashboard, with its log in a file."""

    def __init__(self, command, folder, **options):
        self._log = Path(folder) / f"log-{time.monotonic_ns()}"
        with self._log.open("w") as log:
            options.setdefault("env", {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])})
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder, **options)

    def __enter__(self):
        return self

    def __exit__(self, failed, *_):
        # Asked first, since a killed process cannot write its coverage.
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        self.process.kill()
        self.process.wait()
        if failed:
            print(self.log)

    @property
    def log(self):
        return self._log.read_text()

    def events(self, name):
        whole_lines = self.log.split("\n")[:-1]
        return [entry for entry in map(json.loads, whole_lines) if entry["event"] == name]

    @property
    def url(self):
        return wait_for(lambda: self.events("started"))[0]["dashboard"]

    def get(self, path):
        return fetch(self.url + path)

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)


def fetch(url):
    """The status and the body; status 0 if nothing listens."""
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except urllib.error.URLError:
        return 0, ""
