"""The rules of cleaning and splitting, followed one person and one day at a time."""

from collections import Counter, defaultdict
from datetime import date, timedelta

from dateutil.relativedelta import relativedelta

DAY = timedelta(1)


def event_days(person, design):
    days = sorted(set(person["events"]))
    if design.get("first_event_only"):
        days = days[:1]
    gap = design.get("episode_gap_days", 0)
    return [day for i, day in enumerate(days) if i == 0 or (day - days[i - 1]).days > gap]


def exposures_of(person, exposure):
    by_start = {}
    for code, start, end, dose in person["exposures"]:
        if code in exposure["codes"] and (end or start) >= start:
            known_end, known_dose = by_start.get(start, (start, 0))
            by_start[start] = max(known_end, end or start), max(known_dose, dose or 0)
    joined, gap = [], exposure.get("merge_gap_days")
    for start, (end, dose) in sorted(by_start.items()):
        if joined and gap is not None and (start - joined[-1][1]).days - 1 <= gap:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end, dose or len(joined) + 1])
    return joined


def observed_days(person, design, first, last):
    horizon, death = last + 400 * DAY, person["death"]
    recorded = {
        start + n * DAY
        for start, end in person["periods"]
        for n in range((min(end or horizon, horizon) - start).days + 1)
    }
    if death and design.get("observe_past_death"):
        if death in recorded and death + DAY not in recorded:
            recorded |= {death + n * DAY for n in range((horizon - death).days)}
    elif death:
        recorded = {day for day in recorded if day <= death}
    if design.get("observe_from") == "exposure":
        starts = [e[0] for x in design["exposure"] for e in exposures_of(person, x)]
        first = max(first, min(starts, default=date.max))
    return [
        day
        for day in sorted(recorded)
        if max(first, design.get("study_start", first))
        <= day
        <= min(last, design.get("study_end", last))
        and design.get("min_age_days", -(10**6)) <= (day - person["birth"]).days
        and (day - person["birth"]).days <= design.get("max_age_days", 10**6)
        and all(day - n * DAY in recorded for n in range(design.get("run_in_days", 0) + 1))
    ]


def edge_day(edge, start, end):
    if edge == "forever":
        return date.max
    return start + edge * DAY if isinstance(edge, int) else end + int(edge[3:] or 0) * DAY


def spans(person, exposure):
    """In rising precedence."""
    return [
        (edge_day(w["from"], start, end), edge_day(w["to"], start, end), start, dose, w)
        for start, end, dose in exposures_of(person, exposure)
        for w in exposure["windows"]
    ]


def time_groups(day, birth, design):
    age, cuts = (day - birth).days, design.get("age_cuts_days", [])
    birthdays = [
        birth + relativedelta(months=round(12 * c)) for c in design.get("age_cuts_years", [])
    ]
    months = {"month": 1, "quarter": 3, "year": 12, None: 10**6}
    return (
        sum(cut <= age for cut in cuts) + sum(birthday <= day for birthday in birthdays),
        (day.month - 1) // months[design.get("season")],
        (day.year * 12 + day.month - 1) // months[design.get("calendar")],
    )


def strata(people, design, first, last, ending_in=None):
    """For each stratum with an event: its days and its events by (windows, age, season, period)."""
    found = []
    for person in people:
        days, events = defaultdict(Counter), defaultdict(Counter)
        tables = [(exposure, spans(person, exposure)) for exposure in design["exposure"]]
        for day in observed_days(person, design, first, last):
            names, owners = [], []
            for position, (exposure, all_spans) in enumerate(tables):
                if covering := [span for span in all_spans if span[0] <= day <= span[1]]:
                    *_, start, dose, window = covering[-1]
                    suffix = f".dose{dose}" if exposure.get("by_dose") else ""
                    if not window.get("control"):
                        names.append(f"{exposure['name']}.{window['name']}{suffix}")
                    if any(w.get("control") for w in exposure["windows"]):
                        own = [s for s in all_spans if s[2] == start and s[0] <= s[1]]
                        owners.append((start, position, max(span[1] for span in own)))
            stratum = max(owners, default=None)
            if design.get("kind") == "scri" and (
                not stratum or (ending_in and not ending_in[0] <= stratum[2] <= ending_in[1])
            ):
                continue
            cell = (tuple(names), *time_groups(day, person["birth"], design))
            days[stratum][cell] += 1
            if day in event_days(person, design):
                events[stratum][cell] += 1
        found += [(days[stratum], events[stratum]) for stratum in events]
    return found
