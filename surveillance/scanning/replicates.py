"""The highest statistic of each null replicate, exactly, without computing most cuts.

A floor is set below nearly every maximum, and a sieve finds the few cuts that pass it. A
replicate in which none does is sieved again with a lower floor.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from surveillance.cases.days import Floats
from surveillance.protocol.scan import Scan
from surveillance.scanning.null_days import Days, NullDays
from surveillance.scanning.sieve import Nodes, Sieve
from surveillance.scanning.tally import Tally
from surveillance.workers import IN_PROCESS, Workers

# These set the speed alone. Low maxima lie near a line in the logarithm of the number of cuts.
_FLOOR_LINES = {"node": (1.0, -6.4), "node-and-time": (0.74, -4.5), "one window": (0.9, -3.5)}
_FLOOR_STEP = 2.0
_CELLS_AT_ONCE = 8_000_000
_CELLS_IN_A_TASK = 150_000_000
_MOST_TASKS = 64  # each carries the tally


def null_maxima(tally: Tally, scan: Scan, workers: Workers = IN_PROCESS) -> Floats:
    if not (nodes := int(np.count_nonzero(tally.sizes >= 2))):
        return np.zeros(scan.replicates)
    slope, intercept = _FLOOR_LINES["one window" if scan.risk else scan.condition_on]
    floor = slope * math.log(nodes * scan.window_count) + intercept
    cells = len(tally.event) + nodes * scan.length
    null = _Null(NullDays.of(tally, scan), Nodes.of(tally, scan), max(0.0, floor), cells)
    count = min(math.ceil(scan.replicates * cells / _CELLS_IN_A_TASK), _MOST_TASKS)
    edges = np.unique(np.linspace(0, scan.replicates, count + 1).astype(int)).tolist()
    tasks = [(null, first, stop) for first, stop in pairwise(edges)]
    return np.concatenate(workers.map(_run, tasks, "Replicates"))


def _run(task: tuple["_Null", int, int]) -> Floats:
    null, first, stop = task
    step = max(1, _CELLS_AT_ONCE // null.cells)
    batches = (null.days.draw(at, min(step, stop - at)) for at in range(first, stop, step))
    return np.concatenate([null.maxima(days, null.floor) for days in batches])


@dataclass
class _Null:
    days: NullDays
    nodes: Nodes
    floor: float
    cells: int  # a measure of one replicate's work
    sieves: dict[float, Sieve] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the sieves, which are large and are made where they are used."""
        return {**vars(self), "sieves": {}}

    def maxima(self, days: Days, floor: float) -> Floats:
        if floor not in self.sieves:
            self.sieves[floor] = Sieve(self.nodes, floor)
        found = self.sieves[floor].maxima(days)
        if floor and (low := found <= floor).any():
            found[low] = self.maxima(days[low], max(0.0, floor - _FLOOR_STEP))
        return found
