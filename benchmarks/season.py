"""A season of 360 preset monitors on the simulated campaign, a whole `surveil once` each week."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.timing import surveil
from benchmarks.week import PEOPLE, due_day
from validation import world

WEEKS = 26
# Every third harmless outcome, and the six harms.
OUTCOMES = [*world.OUTCOMES[:40:3], *world.OUTCOMES[40:]]
_PROGRAMME = f"""
source.files = "data"

[[programme]]
name = "autumn"
preset = "campaign"
start = {world.START}

[programme.exposures]
lark = {{ codes = ["LARK"], planned_doses = {PEOPLE * 2 // 3} }}
wren = {{ codes = ["WREN"], planned_doses = {PEOPLE // 3} }}
either = {{ codes = ["LARK", "WREN"], planned_doses = {PEOPLE} }}

[programme.subgroups]
young-women = {{ subgroup = {{ sex = "F" }}, max_age_years = 39 }}
young-men = {{ subgroup = {{ sex = "M" }}, max_age_years = 39 }}
women = {{ subgroup = {{ sex = "F" }}, min_age_years = 40, max_age_years = 64 }}
men = {{ subgroup = {{ sex = "M" }}, min_age_years = 40, max_age_years = 64 }}
older-women = {{ subgroup = {{ sex = "F" }}, min_age_years = 65 }}
older-men = {{ subgroup = {{ sex = "M" }}, min_age_years = 65 }}

[programme.outcomes]
"""


def run() -> dict[str, Any]:
    truth, costs, looks = world.make(1, PEOPLE), [], 0
    outcomes = (f"{one.name}.outcome = {json.dumps([one.code])}\n" for one in OUTCOMES)
    with tempfile.TemporaryDirectory() as name:
        (file := Path(name, "surveillance.toml")).write_text(_PROGRAMME + "".join(outcomes))
        for week in range(1, WEEKS + 1):
            world.write(truth, due_day(week), Path(name, "data"))
            cost, result = surveil("once", "-c", file, "--as-of", world.START + due_day(week))
            costs, looks = [*costs, cost], looks + result["looks"]
            print(f"week {week}: {result['looks']} looks, {cost.rounded()}", file=sys.stderr)
        _, signals = surveil("signal", "list", "-c", file)
        stored = sum(part.stat().st_size for part in Path(name).glob("*.sqlite*"))
    return {
        "looks": looks,
        "signals": len(signals),
        "wall_seconds": round(sum(cost.wall_seconds for cost in costs)),
        "cpu_seconds": round(sum(cost.cpu_seconds for cost in costs)),
        "cpu_seconds_by_week": [round(cost.cpu_seconds) for cost in costs],
        "peak_megabytes": round(max(cost.peak_megabytes for cost in costs)),
        "store_megabytes": round(stored / 1e6),
    }
