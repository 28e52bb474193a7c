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
from tests.core import naive
from tests.core.people import day, design_of, person, records

days = st.integers(-20, 130)
lengths = st.integers(-2, 45)


@st.composite
def people(draw):
    def span(longest):
        start = draw(days)
        return start, draw(st.none() | longest.map(lambda length: start + length))

    return person(
        events=draw(st.lists(days, min_size=1, max_size=5)),
        periods=[span(st.integers(-2, 150)) for _ in range(draw(st.integers(0, 2)))]
        + [(-10, draw(days))],
        exposures=[
            (
                *span(lengths),
                draw(st.none() | st.none() | st.integers(1, 3)),
                draw(st.sampled_from("AAAABBC")),
                draw(st.none() | st.integers(-1, 30)),
            )
            for _ in range(draw(st.integers(0, 7)))
        ]
        + [(-2000,)] * draw(st.booleans()),
        priors=draw(st.lists(days, max_size=2)),
        birth=draw(st.sampled_from([-1, -32, -307, -1402]) | st.integers(-400, 0)),
        death=draw(st.none() | days),
    )


@st.composite
def windows(draw):
    low = draw(st.integers(-15, 20))
    high = low + draw(st.integers(0, 25))
    after_end = f"end{low:+d}", f"end{high:+d}"
    return draw(
        st.sampled_from(
            [
                (low, high),
                (low, high),
                (low, "end"),
                (low, "forever"),
                after_end,
                (low, after_end[1]),
            ]
        )
    )


@st.composite
def designs(draw):
    scri = draw(st.booleans())
    exposures = []
    for name in "AB"[: draw(st.integers(1, 2))]:
        edges = draw(st.lists(windows(), min_size=1, max_size=3))
        listed = [{"name": f"w{i}", "from": a, "to": b} for i, (a, b) in enumerate(edges)]
        if scri and (name == "A" or draw(st.booleans())):
            first, last = draw(windows())
            control = {"name": "control", "from": first, "to": last, "control": True}
            listed.insert(draw(st.integers(0, len(listed))), control)
        ranks = {"priority": st.integers(-1, 1), "doses": st.sampled_from([[1], [2], [2, 3]])}
        listed = [{**w, **draw(st.fixed_dictionaries({}, optional=ranks))} for w in listed]
        options = {
            "by_dose": st.booleans(),
            "merge_gap_days": st.integers(0, 10),
            "series": st.sampled_from([["A", "B"], ["A", "B", "C"], ["C"]]),
            "min_gap_days": st.integers(0, 30),
            "stockpile": st.booleans(),
        }
        extra = draw(st.fixed_dictionaries({}, optional=options))
        exposures.append({"name": name.lower(), "codes": [name], "windows": listed, **extra})
    ages = st.sampled_from(
        [{}, {"age_cuts_days": [30, 31, 90, 350]}, {"age_cuts_years": [1 / 12, 0.25, 1, 4]}]
    )
    options = {
        "first_event_only": st.booleans(),
        "episode_gap_days": st.integers(0, 20),
        "min_age_days": st.integers(0, 60),
        "max_age_days": st.integers(60, 1450),
        "study_start": st.integers(-5, 30).map(day),
        "study_end": st.integers(60, 140).map(day),
        "run_in_days": st.integers(0, 10),
        "observe_from": st.sampled_from(["start", "start", "exposure"]),
        "observe_past_death": st.booleans(),
        "season": st.sampled_from(["month", "quarter"]),
        "calendar": st.sampled_from(["week", "month", "quarter", "year"]),
        "bridge_gap_days": st.integers(0, 40),
        "censor_at": st.just(["C"]),
        "min_age_years": st.integers(0, 1),
        "max_age_years": st.integers(1, 3),
        "exclude_prior": st.fixed_dictionaries(
            {"codes": st.sampled_from([["P"], ["P", "X"]])}, optional={"days": st.integers(1, 30)}
        ),
    }
    # A few at a time, or hardly anyone would be left.
    chosen = draw(st.lists(st.sampled_from(sorted(options)), max_size=5, unique=True))
    options = {name: options[name] for name in chosen}
    if scri:
        options["stratum"] = st.sampled_from(["exposure", "person"])
    return {
        "outcome": ["X"],
        "kind": "scri" if scri else "sccs",
        "exposure": exposures,
        **draw(ages),
        **draw(st.fixed_dictionaries(options)),
    }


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

    def comparable(strata):
        return sorted(
            [
                sorted((c[:3], c[3] if c[3] in named - {None} else -1, n) for c, n in part.items())
                for part in stratum
            ]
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
