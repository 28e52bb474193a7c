"""Monitors and small tables that the planning tests share."""

import numpy as np
from scipy import sparse

from surveillance.cases.frozen import canonical
from surveillance.cases.table import CellTable, Parameter
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.randomness import stream
from surveillance.simulation.boundaries import pool_for

SPRT = {"relative_incidence": 3, "alpha": 0.05, "beta": 0.1}
RISK = {"name": "risk", "from": 1, "to": 21}
AGE_GROUPS = {"age_cuts_days": list(range(396, 720, 30))}


def design(windows=(RISK,), **keys):
    exposure = {"name": "v", "codes": ["V"], "windows": list(windows)}
    return {"outcome": ["E"], "exposure": [exposure], **keys}


# Every event is in the window with chance 1/3.
SCRI = design([RISK, {"name": "later", "from": 22, "to": 63, "control": True}], kind="scri")


def monitor(design, events=None, assumed=None, **keys):
    written = {"name": "m", "start": "2020-01-01", "interval": "3 months", "window": "v.risk"}
    if events:
        usual = {"coverage": 0.9, "age_days": [366, 730], "exposure_age_days": [380, 500]}
        written["assumptions"] = {"events_per_interval": events, **usual, **(assumed or {})}
    tests = {} if {"sprt", "cusum", "maxsprt"} & set(keys) else {"sprt": SPRT}
    return Monitor.parse({**written, "design": design, **tests, **keys}, "test")


def simulated_looks(monitor, count, ri=1.0, seed=1):
    pool = pool_for(monitor, read=None)
    looks = pool.draw(count, ri, stream(seed)).each()
    return [Evidence(canonical(pool.evidence(look).table), monitor.window) for look in looks]


def look_of(days, cells):
    """One event per row of `days`. Cells 2g and 2g + 1 are age group g, out of and in window."""
    days = np.array(days, dtype=float)
    group, inside = np.divmod(np.arange(days.shape[1]), 2)
    design = np.column_stack([inside, group[:, None] == np.arange(1, group.max() + 1)])
    parameters = [Parameter("exposure", "v.risk")]
    parameters += [Parameter("age", str(g)) for g in range(group.max())]
    matrices = (days, np.eye(days.shape[1])[list(cells)], design.astype(float))
    return Evidence(CellTable(*map(sparse.csr_array, matrices), tuple(parameters)), "v.risk")


def binomial_look(events, in_window, z):
    return look_of(np.tile([z, 1], (events, 1)), (np.arange(events) < in_window).astype(int))
