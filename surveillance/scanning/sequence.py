"""The sequential scan, whose alpha is spent over looks as well as over nodes and windows.

Each replicate is a path that gains only the new events. Under the null the data are one more such
path. By look k, floor(α_k × paths) of them may have crossed; the highest of those left cross, but
never some of a tie. As nothing tells the data from a replicate, they have crossed by then with
probability α_k at most.
"""

import math
import zlib
from dataclasses import dataclass, field

import numpy as np

from surveillance.cases.days import Mask
from surveillance.errors import StoreError
from surveillance.protocol.scan import SequentialScan
from surveillance.scanning.clusters import Cluster, Cut, Observed
from surveillance.scanning.cuts import TIE
from surveillance.scanning.folding import Folding, FoldingRule, ScanFinding
from surveillance.scanning.replicates import null_maxima
from surveillance.scanning.tally import Tally
from surveillance.workers import IN_PROCESS, Workers


@dataclass(frozen=True)
class ScanLook:
    number: int
    observed: Observed  # of all looks so far
    clusters: list[Cluster]  # their p-values make no allowance for repeated looks
    critical_value: float  # a cluster above it signals; infinite if no alpha is left to spend
    alpha_spent: float
    findings: list[ScanFinding]  # of every signal so far, oldest first, on today's events
    signals: list[ScanFinding]  # the new ones
    known: set[str]


@dataclass
class ScanSequence:
    """A sequential scan's state, which follows from the protocol and the looks' tallies.

    To go on without drawing earlier looks' maxima again, give `crossed` and call `remember`.
    """

    scan: SequentialScan
    tallies: list[Tally] = field(default_factory=list)
    crossed: Mask | None = None  # the replicates that have
    # Each cut that has signalled, oldest first, with its core at that look.
    signalled: dict[Cut, set[str]] = field(default_factory=dict)

    @property
    def has_ended(self) -> bool:
        return len(self.tallies) >= self.scan.max_looks

    def remember(self, cuts: list[Cut], look: int, rule: FoldingRule) -> None:
        """Record that these cuts had signalled by that look."""
        if new := [cut for cut in cuts if cut not in self.signalled]:
            folding = Folding(Observed(Tally.joined(self.tallies[:look]), self.scan), rule)
            self.signalled |= {cut: folding.core(cut) for cut in new}

    def look(
        self, tally: Tally, workers: Workers = IN_PROCESS, rule: FoldingRule | None = None
    ) -> ScanLook:
        scan, number = self.scan, len(self.tallies) + 1
        assert not self.has_ended
        observed = Observed(Tally.joined([*self.tallies, tally]), scan)
        maxima = null_maxima(observed.tally, scan, workers)
        clusters = observed.clusters(maxima)
        folding = Folding(observed, rule or FoldingRule(known=scan.known))
        candidates = folding.candidates(clusters, maxima)
        crossed = np.zeros(scan.replicates, bool) if self.crossed is None else self.crossed

        room, critical = scan.paths_allowed(number) - int(crossed.sum()), math.inf
        if room > 0:
            highest = np.sort(maxima[~crossed])[::-1]
            critical = float(highest[room - 1])
            own = candidates[0].llr if candidates else 0.0
            # Data that do not cross are one of the paths that the others have to be above.
            bar = highest[room] if own > critical + TIE else max(highest[room], own)
            crossed = crossed | (maxima > bar + TIE)

        def stands_out(value: float) -> bool:
            return value > critical + TIE

        above = [cluster for cluster in candidates if stands_out(cluster.llr)]
        earlier = zip(observed.at([*self.signalled], maxima), self.signalled.values(), strict=True)
        findings = folding.in_full(folding.fold(above, stands_out, list(earlier)), maxima)
        signals = findings[len(self.signalled) :]
        self.tallies, self.crossed = [*self.tallies, tally], crossed
        self.signalled |= {one.cluster.cut: folding.core(one.cluster.cut) for one in signals}
        known = folding.known
        spent = int(crossed.sum()) / (scan.replicates + 1)
        return ScanLook(number, observed, clusters, critical, spent, findings, signals, known)


def packed(crossed: Mask) -> bytes:
    return zlib.compress(np.packbits(crossed).tobytes())


def unpacked(stored: bytes, replicates: int) -> Mask:
    try:
        bits = np.frombuffer(zlib.decompress(stored), np.uint8)
    except zlib.error:
        raise StoreError("a scan's frozen look is damaged; restore the store's backup") from None
    return np.unpackbits(bits, count=replicates).astype(bool)
