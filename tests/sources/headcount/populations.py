"""Small populations and concurrent designs, and their counts made one person and day at a time."""

from collections import Counter

import numpy as np
from hypothesis import strategies as st

from surveillance.cases.days import to_date, to_day
from surveillance.cases.records import Request
from surveillance.protocol.design import Design
from tests.cases import naive, people
from tests.cases.people import day
from tests.cases.strategies import covered_days, date_ranges

FIRST, LAST = day(-20), day(110)
RISK = {"name": "risk", "from": 1, "to": 10}
CONTROL = {"name": "control", "from": 11, "to": 20, "control": True}


def design_of(*windows, exposure=None, **keys):
    table = {"name": "a", "codes": ["A"], "windows": windows or [RISK, CONTROL], **(exposure or {})}
    return {"outcome": ["X"], "kind": "concurrent", "exposure": [table], **keys}


def person(*doses, sex="F", region="n", **others):
    """A dose is its day, or as `tests.cases.people.person` takes an exposure."""
    exposures = [dose if isinstance(dose, tuple) else (dose,) for dose in doses]
    return {**people.person(exposures=exposures, **others), "sex": sex, "region": region}


def frames(persons):
    tables = people.frames(persons)
    for name in ("sex", "region"):
        tables["persons"][name] = [one[name] for one in persons]
    return tables


def _maybe(strategy):
    return st.none() | strategy


@st.composite
def _spans(draw, starts, lengths):
    start, length = draw(starts), draw(_maybe(lengths))
    return start, None if length is None else start + length


@st.composite
def _persons(draw):
    doses = st.tuples(
        _spans(st.integers(-15, 70), st.integers(-1, 40)),
        st.sampled_from([None, None, 1, 2, 3]),
        st.sampled_from("AAAABBC"),
        st.sampled_from([None, None, None, -1, 0, 1, 10, 30]),
    )
    periods = st.lists(_spans(st.integers(-40, 60), st.integers(-1, 60)), min_size=1, max_size=3)
    return person(
        *((*span, *others) for span, *others in draw(st.lists(doses, max_size=7))),
        sex=draw(st.sampled_from(["F", "M", None])),
        region=draw(st.sampled_from(["n", "N", "it's 100%: \\"])),
        periods=draw(periods),
        events=draw(st.lists(st.integers(0, 90), max_size=4)),
        priors=draw(st.lists(st.integers(-10, 90), max_size=2)),
        # The last days of months, and 29 February, are where birthdays go wrong.
        birth=draw(st.sampled_from([-1402, -336, -1, 30]) | st.integers(-400, 400)),
        death=draw(st.none() | _maybe(st.integers(-10, 90))),
    )


populations = st.lists(_persons(), min_size=1, max_size=8)


@st.composite
def _windows(draw, name, control):
    first, length = draw(st.integers(-10, 20)), draw(st.integers(0, 25))
    days = draw(
        st.sampled_from(
            [
                (first, first + length),
                (first, first + length),
                (first, f"end{length - 5:+d}"),
                (f"end{first:+d}", f"end{first + length:+d}"),
                (f"end{first:+d}", first + length),
                (first, "forever"),
            ]
        )
    )
    options = {"priority": st.integers(-1, 1), "doses": st.sampled_from([[1], [2], [1, 3], [2, 4]])}
    written = {"name": name, "from": days[0], "to": days[1], "control": control}
    return {**written, **_sometimes(draw, options, 1)}


@st.composite
def _exposures(draw, name, codes, controls):
    kinds = draw(st.permutations(controls + draw(st.lists(st.booleans(), max_size=2))))
    options = {
        "by_dose": st.just(True),
        "merge_gap_days": st.integers(0, 10),
        "min_gap_days": st.integers(1, 25),
        "series": st.sampled_from([["A", "B"], ["C"]]),
        "stockpile": st.just(True),
        "end_at_next_dose": st.just(True),
    }
    return {
        "name": name,
        "codes": draw(codes),
        "windows": [draw(_windows(f"w{at}", control)) for at, control in enumerate(kinds)],
        **_sometimes(draw, options),
    }


def _sometimes(draw, options, most=4):
    """Few at a time, or nobody would be left to count."""
    names = draw(st.lists(st.sampled_from(list(options)), max_size=most, unique=True))
    return {name: draw(options[name]) for name in names}


@st.composite
def designs(draw):
    exposures = [draw(_exposures("a", st.sampled_from([["A"], ["A", "B"]]), [False, True]))]
    if draw(st.booleans()):
        exposures.append(draw(_exposures("b", st.just(["B"]), [draw(st.booleans())])))
    ages = [{}, {"age_cuts_days": [0, 30, 31, 350]}, {"age_cuts_years": [1 / 12, 1, 13 / 12, 4]}]
    options = {
        "match": st.sampled_from([["sex"], ["sex", "region"], ["region"]]),
        "subgroup": st.sampled_from([{"sex": "F"}, {"region": ["n", "it's 100%: \\"]}]),
        "run_in_days": st.integers(1, 20),
        "observe_from": st.just("exposure"),
        "study_start": st.integers(-5, 30).map(day),
        "study_end": st.integers(30, 90).map(day),
        "min_age_days": st.integers(0, 60),
        "max_age_days": st.integers(60, 400),
        "min_age_years": st.integers(0, 1),
        "max_age_years": st.sampled_from([1, 3]),
        "bridge_gap_days": st.integers(1, 20),
        "censor_at": st.sampled_from([["C"], ["B", "C"]]),
        "observe_during": covered_days(),
        "unobserved_during": covered_days(),
        "exclude_dates": date_ranges,
    }
    keys = {**draw(st.sampled_from(ages)), **_sometimes(draw, options)}
    return {**design_of(**keys), "exposure": draw(st.permutations(exposures))}


def places(one, design, first=FIRST, last=LAST):
    """(day, (age group, matched values), windows) for each day on which a person counts."""
    for name, values in design.get("subgroup", {}).items():
        if one[name] not in ([values] if isinstance(values, str) else values):
            return
    tables = [(exposure, naive.spans(one, exposure)) for exposure in design["exposure"]]
    for on in naive.observed_days(one, design, first, last):
        names, compared = [], False
        for exposure, spans in tables:
            if covering := [span for span in spans if span[0] <= on <= span[1]]:
                *_, dose, window = sorted(covering, key=naive.precedence)[-1]
                compared |= any(each.get("control") for each in exposure["windows"])
                suffix = f".dose{dose}" if exposure.get("by_dose") else ""
                if not window.get("control"):
                    names.append(f"{exposure['name']}.{window['name']}{suffix}")
        if compared:
            values = tuple(one[name] or "" for name in design.get("match", ()))
            yield on, (naive.time_groups(on, one["birth"], design)[0], values), tuple(names)


def naive_counts(persons, design, first=FIRST, last=LAST):
    return Counter(place for one in persons for place in places(one, design, first, last))


def daily(denominators, first=FIRST, last=LAST):
    """In the form of `naive_counts`."""
    days, found = np.arange(to_day(first), to_day(last) + 1), Counter()
    for group in denominators.groups:
        counts = denominators.on(days, [group], np.zeros_like(days))
        for row, column in zip(*np.nonzero(counts), strict=True):
            found[to_date(days[row]), group, denominators.cells[column]] = counts[row, column]
    return found


def counted(source, design, first=FIRST, last=LAST):
    request = Request.of(Design.parse(design, "design"), first, last)
    return daily(source.read(request).denominators)
