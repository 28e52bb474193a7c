"""Which window each day belongs to, by one sweep over each person.

A window of one exposure is a span with a rank, and a day goes to the highest that covers it. Each
span leaves the mark 2 × rank where it opens, and 2 × rank + 1 where it stops. Among the spans of
one window, a later exposure's stops no sooner, so the highest mark so far tells all: if it is even
its span holds the day, and if it is odd none does. The exception is an exposure that ends inside
an earlier one. Its spans are few, and are looked up by a join.
"""

from collections.abc import Iterator, Sequence

from surveillance.cases.series import Exposures
from surveillance.cases.timeline import tiers, window_edges
from surveillance.protocol.windows import Exposure
from surveillance.sources.dates import FIRST_DAY
from surveillance.sources.sql.headcount.expressions import query_of
from surveillance.sources.sql.headcount.statement import EARLIER_ROWS, IN_ORDER, Statement, union

# A rank holds, from its highest bits down: precedence, the exposure's start, the window, the dose.
_DOSE_BITS, _WINDOW_BITS, _START_BITS = 22, 7, 22
_NAME_BITS = _WINDOW_BITS + _DOSE_BITS
_NO_SLOT = -1


def may_reach(exposure: Exposure, days: tuple[int, int]) -> str:
    """A condition on `opens` that holds for every exposure with a window in these days."""
    condition = f"opens <= {days[1] - min(window.first.offset for window in exposure.windows)}"
    if any(window.last.anchor != "start" for window in exposure.windows):
        return condition
    longest = max(window.last.offset for window in exposure.windows)
    return f"{condition} AND opens >= {days[0] - longest}"


def in_windows(
    exposures: Sequence[tuple[Exposure, Exposures]], days: tuple[int, int], sql: Statement
) -> str:
    """Runs of days (person, opens, stops, window0, window1 …) in a window that is compared.

    `exposures` come with their numbered doses. `estimate_of` says what a window's number means.
    """
    edges, nested, winners, slots = [], [], [], 0
    for number, (exposure, rows) in enumerate(exposures):
        own = []
        for spans, may_nest in _spans(exposure, rows, days, sql):
            slot = f"CASE WHEN is_nested THEN {_NO_SLOT} ELSE {slots} END" if may_nest else slots
            edges += [
                f"SELECT person, opens, {slot} AS slot, mark FROM {spans}",
                f"SELECT person, stops, {slot}, mark + 1 FROM {spans}",
            ]
            if may_nest:
                nested.append(f"SELECT *, {number} AS exposure FROM {spans} WHERE is_nested")
            own.append(f"CASE top{slots} & 1 WHEN 0 THEN top{slots} ELSE 0 END")
            slots += 1
        winners.append(own)

    runs = _swept(sql.view("edges", union(edges)), slots, sql)
    if nested:
        few = sql.table("nested", union(nested), index="person")
        runs = _with_nested(sql.table("plain", f"SELECT * FROM {runs}"), few, len(exposures), sql)
        winners = [[*own, f"COALESCE(nested{at}, 0)"] for at, own in enumerate(winners)]
    windows = ", ".join(
        f"({sql.greatest(*own)} >> 1) & {2**_NAME_BITS - 1} AS window{at}"
        for at, own in enumerate(winners)
    )
    named = sql.view("named", f"SELECT person, opens, stops, {windows} FROM {runs}")
    compared = (f"window{at} > 0" for at, (one, _) in enumerate(exposures) if one.has_control)
    return sql.table("runs", f"SELECT * FROM {named} WHERE {' OR '.join(compared)}", index="person")


def estimate_of(exposure: Exposure, number: int) -> str | None:
    """None for a control window, and for no window."""
    place, dose = divmod(number, 2**_DOSE_BITS)
    if not place or exposure.windows[place - 1].control:
        return None
    return exposure.estimate_name(exposure.windows[place - 1], dose or None)


def _spans(
    exposure: Exposure, doses: Exposures, days: tuple[int, int], sql: Statement
) -> Iterator[tuple[str, bool]]:
    """For each window, its spans (person, opens, stops, mark) that meet the days."""
    may_overlap = exposure.merge_gap_days is None and not exposure.stockpile
    may_nest = [window.last.anchor == "end" and may_overlap for window in exposure.windows]
    rows = f"({query_of(doses)}) doses"
    if any(may_nest):
        inside = f"closes < MAX(closes) OVER ({IN_ORDER} {EARLIER_ROWS})"
        rows = sql.table("nesting", f"SELECT *, {inside} AS is_nested FROM {rows}")
    for place, tier in enumerate(tiers(exposure.windows).tolist()):
        window = exposure.windows[place]
        fixed = (tier << (_START_BITS + _NAME_BITS)) + ((place + 1) << _DOSE_BITS)
        dose = "dose" if exposure.by_dose and not window.control else 0
        rank = f"{fixed} + (CAST(opens + {-FIRST_DAY} AS bigint) << {_NAME_BITS}) + {dose}"
        first, last = window_edges(doses, window)
        query = f"""SELECT person, {first} AS opens, {last} + 1 AS stops, 2 * ({rank}) AS mark
            {", is_nested" if may_nest[place] else ""} FROM {rows}
            WHERE {first} <= {last} AND {first} <= {days[1]} AND {last} >= {days[0]}"""
        yield sql.view("spans", query), may_nest[place]


def _swept(edges: str, slots: int, sql: Statement) -> str:
    tops = ", ".join(
        f"MAX(CASE slot WHEN {slot} THEN mark END) OVER so_far AS top{slot}"
        for slot in range(slots)
    )
    swept = sql.view(
        "swept",
        f"""SELECT person, opens, LEAD(opens) OVER so_far AS stops, {tops} FROM {edges}
            WINDOW so_far AS ({IN_ORDER})""",
    )
    return sql.view("settled", f"SELECT * FROM {swept} WHERE opens < stops")


def _with_nested(runs: str, nested: str, exposures: int, sql: Statement) -> str:
    names = [f"nested{at}" for at in range(exposures)]
    tops = (f"MAX(CASE exposure WHEN {at} THEN mark END) AS {n}" for at, n in enumerate(names))
    covered = sql.table(
        "covered",
        f"""SELECT r.person, r.opens, {", ".join(tops)} FROM {runs} r JOIN {nested} n
            ON n.person = r.person AND n.opens <= r.opens AND r.opens < n.stops
            GROUP BY r.person, r.opens""",
        index="person, opens",
    )
    return sql.view(
        "both",
        f"""SELECT r.*, {", ".join(names)} FROM {runs} r
            LEFT JOIN {covered} c ON c.person = r.person AND c.opens = r.opens""",
    )
