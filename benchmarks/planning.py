"""The planner's batched fit against a loop of single fits.

Both get the same looks and one core. The loop's tables are built before its clock starts, and it
fits every 50th look, since all 200,000 would take minutes.
"""

import math
import time

import numpy as np
from threadpoolctl import threadpool_limits

from surveillance.cases.frozen import canonical
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.randomness import stream
from surveillance.simulation.boundaries import pool_for

RUNS, LOOKS, EVENTS = 10_000, 20, 50
LOOKS_AT_ONCE, LOOPED_ONE_IN = 10_000, 50

MONITOR = {
    "name": "typical",
    "start": "2020-01-01",
    "interval": "3 months",
    "window": "vaccine.risk",
    "sprt": {"relative_incidence": 2, "alpha": 0.05, "beta": 0.1},
    "assumptions": {
        "events_per_interval": EVENTS,
        "coverage": 0.9,
        "age_profile": [1, 3, 1],
        "exposure_age_days": [380, 500],
    },
    "design": {
        "outcome": ["E"],
        "age_cuts_days": list(range(396, 720, 30)),
        "exposure": [
            {"name": "vaccine", "codes": ["V"], "windows": [{"name": "risk", "from": 1, "to": 21}]}
        ],
    },
}


def run() -> dict[str, float]:
    pool, log_ri = pool_for(Monitor.parse(MONITOR, "benchmark"), read=None), math.log(2)
    batched = looped = difference = 0.0
    with threadpool_limits(1):
        for part in range(RUNS * LOOKS // LOOKS_AT_ONCE):
            looks = pool.draw(LOOKS_AT_ONCE, 1.0, stream(1, part))
            began = time.process_time()
            together = pool.log_ratios(looks, [log_ri])[:, 0]
            batched += time.process_time() - began

            tables = [canonical(pool.evidence(one).table) for one in looks.each()[::LOOPED_ONE_IN]]
            began = time.process_time()
            singly = [Evidence(table, pool.window).log_ratio(log_ri) for table in tables]
            looped += time.process_time() - began
            difference = max(difference, np.abs(together[::LOOPED_ONE_IN] - singly).max())
    if not difference < 1e-5:
        raise AssertionError(f"the two fits differ by {difference:g}")
    return {
        "looks": RUNS * LOOKS,
        "batched_seconds": round(batched, 1),
        "loop_seconds_extrapolated": round(looped * LOOPED_ONE_IN, 1),
        "times_faster": round(looped * LOOPED_ONE_IN / batched, 1),
        "largest_difference": float(f"{difference:.1g}"),
    }
