"""A scan by loops over people, days, nodes and windows. It shares no code with the product."""

import math
from datetime import date, timedelta
from fractions import Fraction

import pandas as pd

ORIGIN = date(2020, 1, 1)


def frames(people):
    """Each person is (first day observed, last day observed, dose days, [(code, day)])."""

    def on(day):
        return str(ORIGIN + timedelta(day))

    rows = {"persons": [], "observation_periods": [], "exposures": [], "events": []}
    for number, (first, last, doses, records) in enumerate(people, 1):
        rows["persons"].append((number, "1980-01-01"))
        rows["observation_periods"].append((number, on(first), on(last)))
        rows["exposures"] += [(number, "V", on(day)) for day in doses]
        rows["events"] += [(number, code, on(day)) for code, day in records]
    columns = {
        "persons": "birth_date",
        "observation_periods": "start_date end_date",
        "exposures": "code start_date",
        "events": "code event_date",
    }
    return {
        name: pd.DataFrame(rows[name], columns=["person_id", *columns[name].split()], dtype=object)
        for name in rows
    }


def lineage(node, parents):
    return {node}.union(*(lineage(parent, parents) for parent in parents[node]))


def events_of(people, parents, days, clean_days):
    """Each as (day since the dose, last day followed, nodes)."""
    found = []
    for first, last, doses, records in people:
        records = [(lineage(code, parents), day) for code, day in records if code in parents]
        for dose in set(doses):
            end = min([dose + days[1], last, *(other - 1 for other in doses if other > dose)])
            if dose + days[0] < first:
                continue
            for day in range(dose + days[0], end + 1):
                today = set().union(*(nodes for nodes, when in records if when == day))
                before = (nodes for nodes, when in records if day - clean_days <= when < day)
                if new := today.difference(*before):
                    found.append((day - dose, end - dose, new))
    return found


def windows_of(days, risk=None):
    return [tuple(risk)] if risk else [
        (start, end)
        for end in range(days[0], days[1] + 1)
        for start in range(end - 1, days[0] - 1, -1)
        if end <= 5 * (end - start + 1) and 2 * (end - start + 1) <= days[1] - days[0] + 1
    ]  # fmt: skip


def best_cuts(events, days, condition_on, risk=None):
    """By node: (from, to, events, events in the window, expected, llr)."""
    best = {}
    for node in set().union(*(nodes for *_, nodes in events)):
        own = [(day, last) for day, last, nodes in events if node in nodes]
        for start, end in windows_of(days, risk):
            c = sum(start <= day <= end for day, _ in own)
            if condition_on == "node":
                total = len(own)
                u = sum(
                    Fraction(max(0, min(end, last) - start + 1), last - days[0] + 1)
                    for _, last in own
                )
            else:
                total = len(events)
                u = Fraction(len(own) * sum(start <= day <= end for day, *_ in events), total)
            if c >= 2 and c > u:
                llr = c * math.log(c / u)
                llr += (total - c) * math.log((total - c) / (total - u)) if c < total else 0
                if node not in best or llr > best[node][-1] + 1e-7:
                    best[node] = (start, end, len(own), c, float(u), llr)
    return best
