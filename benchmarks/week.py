"""A programme's week on the simulated campaign: the pass, a dossier and the recheck.

Each is a whole command on CSV files, run by turns with the last release. Both start from a store
that the release has filled.
"""

import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.timing import ROOT, Cost, by_turns, release, run_python, surveil
from validation import world

PEOPLE, WEEK, RECHECK_WEEK = 3_000_000, 10, 20
REPEATS = 4
DOSSIER = "shingles"

# The preset's design, as the release can read it. No test signals, so a pass makes no dossier.
_MONITOR = """
[[monitor]]
name = "{name}"
start = {start}
interval = "1 week"
lag_days = 3
looks = "cumulative"
baseline_days = 365
delay = {{ learn = true }}
window = "vaccine.risk"
maxsprt = {{ alpha = 0.05, max_expected = 100_000, min_events = 1_000_000 }}
design.outcome = ["{code}"]
design.calendar = "week"
design.episode_gap_days = 180
[[monitor.design.exposure]]
name = "vaccine"
codes = ["LARK", "WREN"]
windows = [
  {{ name = "risk", from = 1, to = 21 }},
  {{ name = "day0", from = 0, to = 0, priority = 1 }},
]
"""


def due_day(week: int) -> int:
    """Return the day of the campaign on which that week's look is due."""
    return 7 * week + 3


class Service:
    """The monitors of every outcome, on the day that a week's look is due and not yet taken."""

    def __init__(self, folder: Path, people: int, week: int, released: Path) -> None:
        self.folder, self.trees = folder, {"release": released, "today": ROOT}
        monitors = (_MONITOR.format(start=world.START, **vars(one)) for one in world.OUTCOMES)
        self._file = folder / "surveillance.toml"
        self._file.write_text(f'source.files = "data"\nservice.recheck_days = 0{"".join(monitors)}')
        truth, store = world.make(1, people), folder / "surveillance.sqlite"
        for self.week in (week - 1, week):
            world.write(truth, due_day(self.week), folder / "data")
            if self.week < week:
                surveil("once", "-c", self._file, "--as-of", self.today, tree=released)
        shutil.copy(store, folder / "release.stored")
        run_python("-m", "jobs.cli", "migrate", "-c", self._file)
        shutil.copy(store, folder / "today.stored")

    @property
    def today(self) -> object:
        return world.START + due_day(self.week)

    def run(self, side: str, *command: object) -> tuple[Cost, Any]:
        """Run a command on a fresh copy of the store."""
        shutil.copy(self.folder / f"{side}.stored", self.folder / "surveillance.sqlite")
        return surveil(*command, "-c", self._file, tree=self.trees[side])

    def compare(self, repeats: int, *command: object) -> tuple[dict[str, Cost], dict[str, Any]]:
        return by_turns(repeats, {side: partial(self.run, side, *command) for side in self.trees})


@contextmanager
def _service(people: int, week: int, released: Path) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder:
        yield Service(Path(folder), people, week, released)


def _row(costs: dict[str, Cost], **more: Any) -> dict[str, Any]:
    ratio = costs["release"].over(costs["today"]).rounded()
    return {side: cost.rounded() for side, cost in costs.items()} | {"gain": ratio, **more}


def _pass(service: Service) -> tuple[Cost, dict[str, Any]]:
    costs, results = service.compare(REPEATS, "once", "--as-of", service.today)
    assert {result["looks"] for result in results.values()} == {len(world.OUTCOMES)}
    gaps = [0.0]
    for then, now in zip(*(result["monitors"] for result in results.values()), strict=True):
        assert all(then[key] == now[key] for key in ("monitor", "events", "events_in_window"))
        if then["events_in_window"]:
            # The two learn a delay in different ways, so their weights differ a little.
            gaps.append(abs(math.log(then["estimate"]["ri"] / now["estimate"]["ri"])))
    return costs["today"], _row(costs, largest_gap_in_log_ri=round(max(gaps), 4))


def _dossier(service: Service) -> dict[str, Any]:
    costs, made = service.compare(REPEATS, "report", DOSSIER, "--look", service.week)
    assert made["release"]["events"] == made["today"]["events"]
    estimates = {
        side: {"main": one["estimate"]["ri"], **{r["key"]: r.get("ri") for r in one["sensitivity"]}}
        for side, one in made.items()
    }
    return _row(costs, estimates=estimates)


def _recheck(released: Path) -> dict[str, Any]:
    with _service(PEOPLE // 10, RECHECK_WEEK, released) as service:
        one_pass, _ = service.run("today", "once", "--as-of", service.today)
        costs, results = service.compare(1, "recheck")
    for then, now in zip(*results.values(), strict=True):
        assert then | {"looks": 0} == now | {"looks": 0}, (then, now)
    return _row(costs, in_passes=costs["today"].over(one_pass).rounded())


def run() -> dict[str, Any]:
    with release() as released:
        with _service(PEOPLE, WEEK, released) as service:
            (large, weekly), dossier = _pass(service), _dossier(service)
        with _service(PEOPLE // 10, WEEK, released) as service:
            small, _ = service.run("today", "once", "--as-of", service.today)
        return {
            "pass": weekly,
            "pass_over_that_on_a_tenth": large.over(small).rounded(),
            "dossier": dossier,
            "recheck": _recheck(released),
        }
