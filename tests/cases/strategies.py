"""People and designs for Hypothesis, which together reach every rule."""

from hypothesis import strategies as st

from tests.cases.people import day, person

days = st.integers(-20, 130)
visits = days | st.sampled_from([10, 40])  # so that exposures often share a day
lengths = st.integers(-2, 45)


@st.composite
def people(draw):
    def span(longest):
        start = draw(visits)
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
def covered_days(draw):
    codes = draw(st.sampled_from([["C"], ["A", "C"], ["A", "B", "C"]]))
    first, last = draw(windows())
    around_events = {"codes": ["P"], "table": "events", "from": draw(st.integers(-30, 5))}
    return draw(
        st.sampled_from(
            [
                codes,
                {"codes": codes, "from": first, "to": last},
                {**around_events, "to": draw(st.just("forever") | st.integers(5, 40))},
            ]
        )
    )


date_ranges = st.lists(
    st.builds(lambda first, more: [day(first), day(first + more)], days, st.integers(0, 30)),
    min_size=1,
    max_size=3,
)
confirmations = st.builds(
    lambda records, first, more: {**records, "from": first, "to": first + more},
    st.sampled_from([{"exposure": ["A", "C"]}, {"events": ["P"]}, {"events": ["P", "X"]}]),
    st.integers(-40, 3),
    st.integers(0, 80),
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
            "end_at_next_dose": st.booleans(),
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
        "observe_during": covered_days(),
        "unobserved_during": covered_days(),
        "exclude_dates": date_ranges,
        "require": confirmations,
        "stratum_year_from": st.sampled_from(["01-01", "01-31", "02-28", "03-01"]),
        "baseline_rates": st.just({"age_days": [0, 20, 21, 75, 340], "rate": [1, 7, 0.3, 2, 5]}),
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
        options["stratum"] = st.sampled_from(["person", "exposure"])
        if "stratum_year_from" in options:
            options["stratum"] = st.just("person")
    if "baseline_rates" in options:
        options["min_age_days"] = st.integers(0, 10)
    return {
        "outcome": ["X"],
        "kind": "scri" if scri else "sccs",
        "exposure": exposures,
        **draw(ages),
        **draw(st.fixed_dictionaries(options)),
    }
