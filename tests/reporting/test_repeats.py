from surveillance.reporting.repeats import condensed


def test_messages_that_differ_in_counts_give_the_range():
    counts = {"a": (1, "24"), "b": (90, "1,100"), "c": (9, "24")}
    told = [f"{name}: {n} of the {of} events are lost" for name, (n, of) in counts.items()]
    assert condensed(told) == ["a, b, c: 1–90 of the 24–1,100 events are lost"]
    assert condensed(told[:2]) == told[:2]


def test_codes_and_dates_that_differ_are_all_said():
    for pattern in ("the code '41{}' is unknown", "held since 2026-01-0{} for now", "RI 1.{} here"):
        told = [f"m{n}: {pattern.format(n)}" for n in range(1, 5)]
        assert condensed(told) == told
