import json
import zlib
from dataclasses import replace

import numpy as np
import pytest

from surveillance.compute import local, open_workers
from surveillance.errors import StoreError
from surveillance.protocol.scan import SequentialScan
from surveillance.scanning import replicates, sequence
from surveillance.scanning.folding import FoldingRule
from surveillance.scanning.frozen import freeze, thaw
from surveillance.scanning.sequence import ScanSequence, packed, unpacked
from surveillance.scanning.tally import Tally
from surveillance.scanning.tree import Tree
from surveillance.settings.compute import ComputeSettings
from tests.compute.test_cluster import scheduler  # noqa: F401

TREE = Tree({"R": (), "A": ("R",), "A1": ("A",), "A2": ("A",), "B": ("R",)}, {"A1": "Näme"})
KEYS = {"name": "s", "exposure": ["V"], "tree": "t", "days": [1, 14], "start": "2020-01-01"}


def scan_of(**keys):
    return SequentialScan.parse({**KEYS, "interval": "1 week", "replicates": 199, **keys}, "scan")


def tally_of(**days):
    leaves = [leaf for leaf, some in days.items() for _ in some]
    depth, nodes = TREE.lineages(leaves)
    day = np.array([day for some in days.values() for day in some], np.int64)
    return Tally.of(TREE, day, np.full(len(day), 14), np.repeat(np.arange(len(day)), depth), nodes)


def test_a_cluster_signals_once_and_a_second_one_too():
    flat, running = range(14), ScanSequence(scan_of(max_looks=5))
    looks = [
        tally_of(),
        tally_of(A1=[2, 3] * 10, A2=flat, B=flat),
        tally_of(A1=[2, 3, 4], A2=[2, 3]),
        tally_of(B=[9, 10, 11] * 12),
        tally_of(),
    ]
    results = [running.look(tally) for tally in looks]
    assert [[s.cluster.node for s in look.signals] for look in results] == [
        [], ["A1"], [], ["B"], [],
    ]  # fmt: skip
    assert "A" in {each.node for each in results[2].findings[0].nested}
    assert [look.alpha_spent <= 0.01 * look.number for look in results] == [True] * 5
    assert running.has_ended

    first = ScanSequence(running.scan)
    for tally in looks[:2]:
        first.look(tally)
    crossed = unpacked(packed(first.crossed), 199)
    resumed = ScanSequence(running.scan, [thaw(freeze(t)) for t in looks[:2]], crossed)
    resumed.remember([*first.signalled], 2, FoldingRule())
    assert resumed.signalled == first.signalled
    again = resumed.look(looks[2])
    assert (again.critical_value, again.clusters) == (
        results[2].critical_value,
        results[2].clusters,
    )


def test_a_broad_signal_does_not_hide_a_later_harm_in_its_branch():
    running, flat = ScanSequence(scan_of(max_looks=2)), [*range(14)] * 40
    running.signalled = {("A", 3, 4): {"A", "A2"}}
    look = running.look(tally_of(A1=[2, 3] * 15, A2=flat + [2, 3] * 30))
    assert [finding.cluster.cut for finding in look.signals] == [("A1", 3, 4)]
    assert look.findings[0].cluster.events_in_window == 170


def nodes_of(running, looks, rule=None):
    return [[s.cluster.node for s in running.look(one, rule=rule).signals] for one in looks]


def test_a_node_that_stands_out_by_itself_signals_whatever_happened_above_it():
    """A1 is fever, which made A signal. A2, convulsions, is no more concentrated than A."""
    flat = [*range(14)]
    looks = [
        tally_of(A1=flat + [0, 1] * 20, A2=[0, 0, 1, 1, 9], B=flat * 9),
        tally_of(A1=flat + [0, 1] * 60, A2=flat + [0, 1] * 13, B=flat * 9),
    ]
    assert nodes_of(ScanSequence(scan_of(max_looks=2)), looks) == [["A"], ["A2"]]
    assert nodes_of(ScanSequence(scan_of(max_looks=2)), looks, FoldingRule(1)) == [["A"], []]


@pytest.mark.parametrize("condition_on", ["node", "node-and-time"])
@pytest.mark.parametrize(
    ("known", "found"), [(["A1"], ["A2"]), (["A"], ["A1", "A2"]), (["A*"], [])]
)
def test_a_known_node_opens_no_signal_and_hides_none(condition_on, known, found):
    flat = [*range(14)]
    running = ScanSequence(scan_of(max_looks=1, known=known, condition_on=condition_on))
    look = running.look(tally_of(A1=flat + [0, 1] * 90, A2=flat * 2 + [6, 7] * 20, B=flat * 30))
    assert [signal.cluster.node for signal in look.signals] == found
    assert look.clusters[0].node in ("A", "A1")
    assert "known" not in running.scan.protocol()


@pytest.mark.parametrize("levels", [3, 1000])
def test_of_all_paths_no_more_than_alpha_cross(levels, monkeypatch):
    """Each of 40 paths takes its turn as the data. Few levels make many ties."""
    paths = np.random.default_rng(1).integers(0, levels, (4, 40)).cumsum(axis=0) + 1.0
    scan, tally, signals = scan_of(replicates=39, alpha=0.25, max_looks=4), tally_of(B=[1, 2]), 0
    [cluster] = sequence.Observed(tally, scan).clusters(np.zeros(1))
    for own in range(40):
        running = ScanSequence(scan)
        for row in paths:
            others, found = np.delete(row, own), [replace(cluster, llr=row[own])]
            monkeypatch.setattr(sequence, "null_maxima", lambda *_, others=others: others)
            monkeypatch.setattr(sequence.Observed, "clusters", lambda *_, found=found: found)
            if running.look(tally).signals:
                signals += 1
                break
    assert signals == 10 if levels == 1000 else 0 < signals <= 10


def test_a_frozen_look_is_versioned():
    frozen = freeze(tally_of(A1=[3], B=[0]))
    content = json.loads(zlib.decompress(frozen))
    assert set(content) == {"format", "nodes", "day", "followed", "node_counts", "node"}
    assert freeze(thaw(frozen)) == frozen and thaw(frozen).tree.labels == TREE.labels
    with pytest.raises(StoreError, match="upgrade"):
        thaw(zlib.compress(json.dumps({**content, "format": 3}).encode()))
    released = thaw(zlib.compress(json.dumps({**content, "format": 1}).encode()))
    assert Tally.joined([released, thaw(frozen)]).formats == (1, 2)
    with pytest.raises(StoreError, match="damaged"):
        thaw(frozen[:-9])


@pytest.mark.long
@pytest.mark.xdist_group("cluster")
@pytest.mark.parametrize("condition_on", ["node", "node-and-time"])
def test_replicates_are_the_same_wherever_they_run(condition_on, scheduler, monkeypatch):  # noqa: F811
    tally, scan = tally_of(A1=range(14), B=[1, 5, 5] * 99), scan_of(condition_on=condition_on)
    alone = replicates.null_maxima(tally, scan)
    monkeypatch.setattr(replicates, "_CELLS_IN_A_TASK", 20_000)
    monkeypatch.setattr(local, "_SECONDS_WORTH_A_POOL", 0)
    for settings in (ComputeSettings(cores=2), ComputeSettings(scheduler=scheduler)):
        with open_workers(settings) as workers:
            assert (replicates.null_maxima(tally, scan, workers) == alone).all()
    assert (replicates.null_maxima(tally, scan.model_copy(update={"seed": 1})) != alone).any()
