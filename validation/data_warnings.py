"""How often do sound data get a data warning? Weekly passes over `world.py`. Prints Markdown.

python -m validation.data_warnings [SEEDS]
"""

import sys
import tempfile
from collections import Counter
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

from jobs.looks import take_due_looks
from jobs.service import Service, open_store
from surveillance.settings.configuration import load_configuration
from surveillance.store import looks, monitors, outbox
from tests.support.site import toml
from validation import world
from validation.world_source import BRANDS, START

RISK, CONTROL = {"name": "risk", "from": 1, "to": 21}, {"name": "control", "from": 22, "to": 42}
SCRI = {"design": {"kind": "scri"}, "windows": [RISK, {**CONTROL, "control": True}]}
CUMULATIVE = {"looks": "cumulative", "delay": {"learn": True}}
DESIGNS: dict[str, dict[str, Any]] = {
    "cumulative-sccs": {**CUMULATIVE, "baseline_days": 365, "windows": [RISK]},
    "cumulative-scri": CUMULATIVE | SCRI,
    "interval-sccs": {"lag_days": 14, "windows": [RISK]},
    "interval-scri": {"lag_days": 14, **SCRI},
}
CALENDAR = {"start": str(START), "interval": "1 week"}


def configuration_in(folder: Path) -> Path:
    """Its tests never end, so that only the data can give a warning."""
    codes = [one.code for one in world.OUTCOMES]
    shared = {
        **CALENDAR,
        "window": "risk",
        "cusum": {"relative_incidence": 2, "threshold": 1000},
        "exposures": {"any": {"codes": list(BRANDS)}},
        "outcomes": {one.name: {"outcome": [one.code]} for one in world.OUTCOMES},
    }
    scan = {"exposure": list(BRANDS), "tree": "tree.csv", "days": [1, 28], "replicates": 99}
    tables = {
        "source": {"files": "."},
        "email": {"host": "localhost", "sender": "a@example.org", "recipients": ["b@example.org"]},
        "programme": [{"name": name, **shared, **keys} for name, keys in DESIGNS.items()],
        "scan": [{"name": "scan", **CALENDAR, "lag_days": 14, "max_looks": 40, **scan}],
    }
    (folder / "tree.csv").write_text("node,parent\nALL,\n" + "".join(f"{c},ALL\n" for c in codes))
    (path := folder / "surveillance.toml").write_text(
        "".join(f"{key} = {toml(value)}\n" for key, value in tables.items())
    )
    return path


def season(seed: int, taken: Counter[str], warned: Counter[str], causes: Counter[str]) -> None:
    truth = world.make(seed)
    with tempfile.TemporaryDirectory() as folder:
        configuration = load_configuration(configuration_in(Path(folder)))
        with closing(open_store(configuration)) as store:
            for day in range(7, world.LAST + 1, 7):
                world.write(truth, day, folder)
                service = Service(configuration, store, as_of=START + timedelta(day))
                service.register()
                result = take_due_looks(service)
                assert not result.failures, result.failures
                causes["held"] += len(result.waiting)
            with store.reading() as connection:
                for row in monitors.monitor_rows(connection):
                    kind = row.name.partition("-any-")[0]
                    for look in looks.look_rows(connection, row.id):
                        taken[kind] += 1
                        warned[kind] += look.has_data_warning
                        for one in look.data_warnings():
                            causes[one["key"]] += 1
                            print(seed, row.name, look.number, one["text"], file=sys.stderr)
                notices = (n for n in outbox.unbundled(connection) if n.kind == "data_warning")
                days = {n.details["look"] for n in notices if n.details.get("campaign_ends")}
                print(seed, "the campaign's end was told at looks", days, file=sys.stderr)


if __name__ == "__main__":
    taken, warned, causes = Counter[str](), Counter[str](), Counter[str]()
    for seed in range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 1)):
        season(seed, taken, warned, causes)
    print("| Kind | Looks | With a data warning |\n|---|---|---|")
    for kind, count in taken.items():
        print(f"| {kind} | {count:,} | {warned[kind]} ({warned[kind] / count:.2%}) |")
    print(f"\nBy cause: {dict(causes)}")
