import tempfile
from collections import Counter
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

import surveillance
from surveillance.protocol.scan import Scan
from surveillance.scanning import null_days, replicates
from surveillance.scanning.clusters import Observed
from surveillance.scanning.null_days import NullDays
from surveillance.scanning.tally import Tally
from surveillance.scanning.tree import Tree
from tests.scanning import naive

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NODES = "ABCDEF"


@st.composite
def graphs(draw):
    return {
        node: draw(st.sets(st.sampled_from(NODES[:place]), max_size=2)) if place else set()
        for place, node in enumerate(NODES)
    }


records = st.tuples(st.sampled_from([*NODES, "stray"]), st.integers(-12, 24))
people = st.tuples(
    st.sampled_from([-30, -30, 2]),
    st.sampled_from([40, 40, 5, 9]),
    st.lists(st.sampled_from([0, 0, 1, 7]), min_size=1, max_size=2),
    st.lists(records, min_size=1, max_size=5),
)


@pytest.mark.long
@settings(max_examples=50)
@given(
    graphs(),
    st.lists(people, min_size=8, max_size=20),
    st.sampled_from([(0, 7), (1, 13), (3, 14)]),
    st.sampled_from(["node", "node-and-time"]),
    st.sampled_from([None, None, (3, 5)]),
    st.sampled_from([12, 20]),
)
def test_clusters_from_records(parents, population, days, condition_on, risk, clean_days):
    keys = {"days": days, "condition_on": condition_on, "risk": risk, "clean_days": clean_days}
    with tempfile.TemporaryDirectory() as folder:
        rows = (f"{node},{p}\n" for node in parents for p in parents[node] or [""])
        (tree := Path(folder, "tree.csv")).write_text("node,parent\n" + "".join(rows))
        scan = {"exposure": ["V"], "tree": tree, "replicates": 19, **keys}
        result = surveillance.scan(scan, naive.frames(population))
    events = naive.events_of(population, parents, days, clean_days)
    cuts = naive.best_cuts(events, days, condition_on, risk)
    wanted = {
        node: pytest.approx(cut)
        for node, cut in cuts.items()
        if not any(node in parents[kid] and cuts[kid] == pytest.approx(cut) for kid in cuts)
    }
    assert result.attrition["events"] == len(events)
    assert {
        c.node: (c.first, c.last, c.events, c.events_in_window, c.expected, c.llr)
        for c in result.clusters
    } == wanted


def random_tally(seed, events, length, censored=True):
    random, leaves = np.random.default_rng(seed), 40
    parents = {"root": (), **{f"b{n}": ("root",) for n in range(5)}}
    parents |= {f"l{n}": tuple({f"b{n % 5}", f"b{n % 3}"}) for n in range(leaves)}
    tree, weights = Tree(parents), random.lognormal(0, 2, leaves)
    leaf = random.choice(leaves, events, p=weights / weights.sum())
    depth, nodes = tree.lineages(f"l{n}" for n in leaf)
    followed = np.full(events, length)
    if censored:
        followed = np.minimum(random.integers(1, 2 * length, events), length)
    day = (followed * random.random(events) ** 2).astype(np.int64)
    return Tally.of(tree, day, followed, np.repeat(np.arange(events), depth), nodes)


def scan_of(**keys):
    return Scan.parse({"exposure": ["V"], "tree": "t", "replicates": 19, **keys}, "scan")


@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.sampled_from([3, 30, 300, 3000]),
    st.sampled_from([(0, 8), (1, 28), (4, 24)]),
    st.sampled_from(["node", "node-and-time"]),
    st.sampled_from([None, None, (4, 4), (5, 8)]),
    st.booleans(),
    st.sampled_from([1, 4, 99]),
)
def test_the_sieve_misses_no_maximum(seed, events, days, condition_on, risk, censored, below):
    scan = scan_of(days=days, condition_on=condition_on, risk=risk, seed=seed)
    tally = Tally.joined([random_tally(seed + n, events, scan.length, censored) for n in (0, 1)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(replicates._FLOOR_LINES, "one window" if risk else condition_on, (1, -below))
        found = replicates.null_maxima(tally, scan)
    drawn = NullDays.of(tally, scan).draw(0, 6).astype(np.int64)
    each = (Observed(replace(tally, day=day), scan).clusters(found) for day in drawn)
    assert found[:6] == pytest.approx([c[0].llr if c else 0 for c in each], abs=1e-6)


@pytest.mark.parametrize("condition_on", ["node", "node-and-time"])
@pytest.mark.parametrize("fewest_dealt", [10, 1000])
def test_a_replicate_keeps_to_follow_up_and_only_grows(condition_on, fewest_dealt, monkeypatch):
    monkeypatch.setattr(null_days, "_FEWEST_DEALT", fewest_dealt)
    scan = scan_of(days=(1, 20), condition_on=condition_on)
    first, second = random_tally(1, 501, 20), random_tally(2, 300, 20)
    both = Tally.joined([first, second])
    days = NullDays.of(both, scan).draw(0, 50)
    assert (days < both.followed).all()
    assert (days[7:9, :501] == NullDays.of(first, scan).draw(7, 2)).all()
    if condition_on == "node-and-time":
        drawn = Counter(zip(second.followed, days[3, 501:].tolist(), strict=True))
        assert drawn == Counter(zip(second.followed, second.day, strict=True))
    else:
        assert chisquare(np.bincount(days[:, both.followed == 7].ravel())).pvalue > 0.001


def test_permutations_are_fair_when_chance_ties():
    look = NullDays.of(
        random_tally(1, 4, 9, False), scan_of(days=(1, 9), condition_on="node-and-time")
    )
    [(_, permuted)] = look.parts
    permuted._fixed, permuted._day_bits, permuted._chance = np.arange(4, dtype=np.uint32), 2, 4
    orders = Counter(map(tuple, look.draw(0, 2400).tolist()))
    assert len(orders) == 24
    assert chisquare(list(orders.values())).pvalue > 0.001


def test_dealt_permutations_are_fair(monkeypatch):
    # With so little to spare, a day is often drawn too often.
    monkeypatch.setattr(null_days, "_SPARE_DEVIATIONS", 0.3)
    drawn = null_days._Dealt(np.array([0, 0, 1, 1, 3])).draw([0], 0, 3000)
    orders = Counter(map(tuple, drawn.tolist()))
    assert set(orders) == set(permutations([0, 0, 1, 1, 3]))
    assert chisquare(list(orders.values())).pvalue > 0.001


@pytest.mark.parametrize(("form", "checksum"), [(1, 1976098959), (2, 1975940054)])
def test_a_large_look_keeps_the_stream_of_its_format(form, checksum):
    """Format 1's checksum is what the last release to write it drew."""
    events = np.arange(12_000)
    followed = np.where(events < 1000, 28, 56)
    tally = Tally.of(Tree({"A": ()}), events % followed, followed, events, events * 0)
    scan = scan_of(days=(1, 56), condition_on="node-and-time")
    [days] = NullDays.of(replace(tally, formats=(form,)), scan).draw(3, 1)
    assert days @ events == checksum


def test_the_streams_are_a_stored_format():
    tree, pairs = Tree({"A": ()}), (np.arange(6), np.zeros(6, np.int64))
    tally = Tally.of(tree, np.arange(6), np.full(6, 56), *pairs)
    drawn = [
        NullDays.of(tally, scan_of(days=(1, 56), condition_on=kind)).draw(3, 1)[0].tolist()
        for kind in ("node", "node-and-time")
    ]
    assert drawn == [[31, 52, 15, 45, 37, 0], [5, 2, 0, 4, 3, 1]]
