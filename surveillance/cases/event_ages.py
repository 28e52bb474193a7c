"""The distinct ages at which events occur: the only ages that the semiparametric model sees."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats, Ints, key
from surveillance.cases.factors import cut_at_ages
from surveillance.cases.runs import ranges
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import Events
from surveillance.cases.table import Parameter, design_matrix, segment_of
from surveillance.protocol.limits import MAX_PARAMETERS

_MAX_EXPANDED_ROWS = 40_000_000
_POOLS = 400
_MOST_POOLED_ROWS = 10_000_000


def at_event_ages(segments: Segments, birth: Ints, events: Events) -> Segments | None:
    """Keep only the days on which a case is at an event age, with a parameter for each age.

    That is a row per case and age, which suits one look, whose interval bounds each case's ages.
    None if there would be too many.
    """
    ages, _, first, count = _ages_met(segments, birth, events)
    if len(ages) > MAX_PARAMETERS // 2 or count.sum() > _MAX_EXPANDED_ROWS:
        return None
    age = ranges(first, count)
    days = segments.keep(np.repeat(np.arange(len(count)), count))
    day = birth[days.person] + ages[age]
    factor = Factor("age", tuple(f"event age {number}" for number in range(2, len(ages) + 1)))
    return replace(days, start=day, end=day).with_factor(factor, age)


def _ages_met(segments: Segments, birth: Ints, events: Events) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the event ages, their events, and the first and number of them in each segment."""
    events = events.take(segment_of(segments, events) >= 0)
    ages, counts = np.unique(events.day - birth[events.person], return_counts=True)
    born = birth[segments.person]
    first = np.searchsorted(ages, segments.start - born)
    return ages, counts, first, np.searchsorted(ages, segments.end - born, side="right") - first


def at_pooled_ages(segments: Segments, birth: Ints, events: Events) -> tuple[Segments, Floats, int]:
    """Do as `at_event_ages` with neighbouring ages pooled; also return weights and the ages.

    At the full model's maximum, an age's jump is its events over a sum across everyone observed at
    that age. Here that sum is taken to be constant within a pool, and only it is estimated.
    """
    ages, counts, _, met = _ages_met(segments, birth, events)
    pools = int(np.clip(_MOST_POOLED_ROWS * len(ages) / met.sum(), 2, min(_POOLS, len(ages))))
    cuts = ages[np.arange(1, pools) * len(ages) // pools]
    segments, pool = cut_at_ages(segments, birth + ages[0], (cuts - ages[0]).tolist())
    born, before = birth[segments.person], np.append(0, np.cumsum(counts))
    weights = before[np.searchsorted(ages, segments.end - born, side="right")]
    weights -= before[np.searchsorted(ages, segments.start - born)]
    factor = Factor("age", tuple(f"event ages {number}" for number in range(2, pools + 1)))
    kept = weights > 0
    return (
        segments.keep(kept).with_factor(factor, pool[kept]),
        weights[kept].astype(float),
        len(ages),
    )


@dataclass(frozen=True)
class AgeTable:
    """A cell table in which each run of days is a range of event ages, in place of a length."""

    ages: Ints  # in days, rising within each linked set
    linked_set: Ints  # of each age
    age_events: Floats
    stratum: Ints  # of each range; likewise the next three
    cell: Ints
    first: Ints
    stop: Ints
    stratum_events: Floats
    cell_events: Floats
    design: sparse.csr_array
    parameters: tuple[Parameter, ...]

    @cached_property
    def parameter_events(self) -> Floats:
        return self.cell_events @ self.design


def tabulate_ages(segments: Segments, birth: Ints, events: Events) -> AgeTable:
    """Tabulate the segments by ranges of event ages. `events` must all lie in the segments.

    A stratum links the ages of its events to every age it is observed at. Where links run one way
    only, the supremum gives the far ages no weight in that stratum. So each stratum keeps only the
    ages in its own strongly connected set, which leaves the same supremum at finite age effects.
    """
    holder = segment_of(segments, events)
    stratum = segments.stratum_or_person
    strata, event_stratum = np.unique(stratum[holder], return_inverse=True)
    cell_events = np.bincount(segments.cell[holder], minlength=len(segments.levels))
    has_event = np.isin(stratum, strata)
    segments, stratum = segments.keep(has_event), np.searchsorted(strata, stratum[has_event])
    ages, event_age = np.unique(events.day - birth[events.person], return_inverse=True)
    youngest, oldest = (day - birth[segments.person] for day in (segments.start, segments.end))

    cover = range_cover(
        np.searchsorted(ages, youngest), np.searchsorted(ages, oldest, side="right"), len(ages)
    ).tocoo()
    age_set, stratum_set = _linked_sets(
        (event_age, event_stratum), (stratum[cover.row], cover.col), len(ages), len(strata)
    )
    order = np.argsort(key(age_set, ages))
    keys = key(age_set, ages)[order]
    first = np.searchsorted(keys, key(stratum_set[stratum], youngest))
    stop = np.searchsorted(keys, key(stratum_set[stratum], oldest), side="right")
    filled = first < stop
    return AgeTable(
        ages[order],
        age_set[order],
        np.bincount(event_age)[order].astype(float),
        stratum[filled],
        segments.cell[filled],
        first[filled],
        stop[filled],
        np.bincount(event_stratum).astype(float),
        cell_events.astype(float),
        *design_matrix(segments),
    )


def _linked_sets(
    age_to_stratum: tuple[Ints, Ints], stratum_to_node: tuple[Ints, Ints], ages: int, strata: int
) -> tuple[Ints, Ints]:
    from scipy.sparse.csgraph import connected_components

    children = np.arange(2, 2 * ages)
    source = [children // 2, ages + age_to_stratum[0], 2 * ages + stratum_to_node[0]]
    target = [children, 2 * ages + age_to_stratum[1], stratum_to_node[1]]
    edges, size = (np.concatenate(source), np.concatenate(target)), 2 * ages + strata
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(size, size))
    label = connected_components(graph, connection="strong")[1].astype(np.int64)
    return label[ages : 2 * ages], label[2 * ages :]


def range_cover(first: Ints, stop: Ints, size: int) -> sparse.csr_array:
    """Return a matrix of ranges × nodes of a binary tree, whose node k has children 2k, 2k + 1.

    Item i is the leaf `size + i`, and each range is the union of at most 2 log₂(size) nodes.
    Unlike differences of cumulative sums, sums over nodes stay exact for items of any magnitude.
    """
    row, low, high = np.arange(len(first)), first + size, stop + size
    rows, nodes = [row[:0]], [row[:0]]
    while len(row):
        left = low < high
        row, low, high = row[left], low[left], high[left]
        odd_low, odd_high = low % 2 == 1, high % 2 == 1
        rows += [row[odd_low], row[odd_high]]
        nodes += [low[odd_low], high[odd_high] - 1]
        low, high = (low + 1) // 2, high // 2
    entries = np.concatenate(rows), np.concatenate(nodes)
    return sparse.csr_array((np.ones(len(entries[0])), entries), shape=(len(first), 2 * size))


def tree_leaves(size: int) -> sparse.csr_array:
    """Return nodes × items: 1 where the item lies under the node, in the tree of `range_cover`."""
    node = (np.arange(size) + size) >> np.arange((2 * size).bit_length())[:, None]
    level, item = np.nonzero(node)
    return sparse.csr_array((np.ones(len(item)), (node[level, item], item)), (2 * size, size))
