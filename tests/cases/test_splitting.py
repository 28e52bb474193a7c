from collections import Counter
from datetime import date
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveillance.cases.cleaning import clean
from surveillance.cases.splitting import split
from surveillance.models import standard
from surveillance.models.standard import tabulate_series
from surveillance.protocol.design import Design
from tests.cases import naive
from tests.cases.people import day, design_of, person, records
from tests.cases.strategies import designs, people, windows


def table_strata(table, written):
    """The table's strata in the naive form, by way of its design matrix."""
    cells = []
    for row in table.design.toarray():
        chosen = [table.parameters[j] for j in np.flatnonzero(row)]
        level = {
            term: 1 + [p for p in table.parameters if p.term == term].index((term, name))
            for term, name in chosen
        }
        period = None
        for start in (f"{name[5:]}-01"[:10] for term, name in chosen if term == "calendar"):
            period = naive.calendar_period(date.fromisoformat(start), written["calendar"])
        names = tuple(name for term, name in chosen if term == "exposure")
        cells.append((names, level.get("age", 0), level.get("season", 0), period))

    def counted(row):
        found = Counter()
        for cell in np.flatnonzero(row):
            found[cells[cell]] += row[cell]
        return found

    pairs = zip(table.days.toarray(), table.events.toarray(), strict=True)
    return [(counted(days), counted(events)) for days, events in pairs]


plain_age_designs = st.builds(
    lambda edges: design_of(*edges, age_cuts_days=[0, 30, 31, 90, 350]),
    st.lists(windows(), min_size=1, max_size=3),
)


@pytest.mark.parametrize("examples", [25, pytest.param(1000, marks=pytest.mark.long)])
def test_the_fast_splitter_equals_a_day_by_day_one(examples):
    settings(max_examples=examples)(given(*inputs)(compare_with_naive))()


inputs = (
    st.lists(people(), min_size=1, max_size=4),
    designs() | plain_age_designs,
    st.booleans(),
    st.sampled_from([1, 99]),
)


def compare_with_naive(persons, written, is_look, batch):
    design = Design.parse(written, "design")
    interval = (day(20), day(100)) if is_look else None
    first = day(20) if is_look and design.kind == "sccs" else None
    series = clean(records(persons, design), design, day(100), first)
    with mock.patch.object(standard, "_CASES_PER_BATCH", batch):
        tabulation = tabulate_series(series, design, interval)
    found = table_strata(tabulation.table, written)
    assert len(tabulation.events) == tabulation.table.event_count

    named = {cell[3] for days, _ in found for cell in days}
    wanted = naive.strata(persons, written, first or date.min, day(100), interval)
    # The earliest calendar period is the reference, and has no name in the table.
    assert len({cell[3] for days, _ in wanted for cell in days} - named) <= 1

    def period(cell):
        return cell[3] if cell[3] in named - {None} else -1

    def comparable(strata):
        return sorted(
            [sorted((c[:3], period(c), round(n, 7)) for c, n in part.items()) for part in stratum]
            for stratum in strata
        )

    assert comparable(found) == comparable(wanted)


@pytest.mark.parametrize(
    ("exposures", "windows", "days_0_to_19"),
    [
        ([(5,)], [(0, 2)], ".....000............"),
        ([(5,)], [(-2, -1), (1, 1)], "...00.1............."),
        ([(-3,)], [(0, 5)], "000................."),  # exposed before observation
        ([(22,)], [(-4, -1)], "..................00"),  # exposed after it
        ([(2,)], [(0, 9), (3, 4)], "..0001100000........"),  # the later-listed window wins
        ([(2,), (9,)], [(-3, -1), (0, 9)], "0011110001111111111."),  # the later exposure wins
        ([(2, 6)], [(0, "end"), ("end+1", "end+2")], "..0000011..........."),
        ([(2,)], [(0, "end"), ("end+1", "end+2")], "..011..............."),  # no end date
        ([(2, 4)], [(5, "end")], "...................."),  # ends before it starts
        ([(2, 15), (5, 6)], [(0, "end")], "..00000000000000...."),  # one inside another
        ([(15,)], [(1, "forever")], "................0000"),
    ],
)
def test_which_window_a_day_belongs_to(exposures, windows, days_0_to_19):
    design = Design.parse(design_of(*windows), "design")
    series = clean(records([person([0], [(0, 19)], exposures)], design), design, day(99))
    segments = split(series, design)
    level = segments.levels[segments.cell, 0]
    drawn = np.repeat(level, segments.end - segments.start + 1)
    assert "".join(".01"[one] for one in drawn) == days_0_to_19
