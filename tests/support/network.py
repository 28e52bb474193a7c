"""Sites that share out one population, and their hub."""

import json
import zlib
from datetime import date
from pathlib import Path

from jobs.looks import take_due_looks
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.look_file import checksum
from tests.support.site import Site, monitor, population

NAMES = ("north", "south", "east")
END = "2022-01-15"


def share_of(tables, place, sites=3):
    return {
        name: rows[[zlib.crc32(str(p).encode()) % sites == place for p in rows["person_id"]]]
        for name, rows in tables.items()
    }


def site_in(folder, tables, **options):
    Path(folder).mkdir()
    return Site(folder, tables=tables, **options)


def take_looks(site, as_of=END):
    """As `surveil once` does, without the time that its dossiers take."""
    with site.service(as_of=date.fromisoformat(as_of)) as service:
        service.register()
        assert not take_due_looks(service).failures


class Network:
    def __init__(self, folder, monitors=None, tables=None, mail=None, store_url=None, **shared):
        self.folder, self.tables = Path(folder), tables or population(cases_a_year=60)
        self.shared = {"monitor": [monitor()] if monitors is None else monitors, **shared}
        self.sites = {
            name: site_in(self.folder / name, share_of(self.tables, place)).configure(
                export={"checks": False}, **self.shared
            )
            for place, name in enumerate(NAMES)
        }
        nobody = {name: rows[:1] for name, rows in self.tables.items()}
        self.hub = site_in(self.folder / "hub", nobody, mail=mail, store_url=store_url)
        self.hub.settings["source"] = {"sites": {name: f"../{name}/out" for name in NAMES}}
        self.hub.configure(**self.shared)

    def single(self):
        """One database of all the people."""
        return site_in(self.folder / "single", self.tables).configure(**self.shared)

    def deliver(self, as_of=END, names=NAMES):
        for name in names:
            take_looks(self.sites[name], as_of)
            self.sites[name].json("export", "-o", self.folder / name / "out")
        return self

    def file(self, site, look, name="harm"):
        return MonitorFolder(self.folder / site / "out", name, 1).path_of(look)

    def entry(self, site, **keys):
        """Change the site's entry in the hub's [source]."""
        self.hub.settings["source"]["sites"][site] = {"folder": f"../{site}/out", **keys}
        self.hub.configure()


def rewrite(path, change, reseal=False):
    file = json.loads(path.read_text())
    change(file)
    path.write_text(json.dumps({**file, "checksum": checksum(file)} if reseal else file))


def events_of(looks):
    return sum(look["events"] for look in looks)
