"""The rules of cleaning and splitting, followed one person and one day at a time."""

from collections import Counter, defaultdict
from datetime import date, timedelta
from itertools import pairwise

from dateutil.relativedelta import relativedelta

DAY = timedelta(1)
MONTHS = {"month": 1, "quarter": 3, "year": 12, None: 10**6}


def event_days(person, design):
    days = sorted(set(person["events"]))
    if design.get("first_event_only"):
        days = days[:1]
    gap = design.get("episode_gap_days", 0)
    days = [day for i, day in enumerate(days) if i == 0 or (day - days[i - 1]).days > gap]
    if prior := design.get("exclude_prior"):
        earlier = person["events"] * ("X" in prior["codes"]) + person["priors"]
        reach = prior.get("days", 10**6)
        days = [day for day in days if not any(1 <= (day - e).days <= reach for e in earlier)]
    if wanted := design.get("require"):
        days = [day for day in days if is_confirmed(person, day, wanted)]
    return days


def is_confirmed(person, day, wanted):
    others = [*by_start(person, wanted.get("exposure", ()))]
    others += person["priors"] * ("P" in wanted.get("events", ()))
    others += [e for e in person["events"] if e != day and "X" in wanted.get("events", ())]
    return any(wanted.get("from", 0) <= (other - day).days <= wanted["to"] for other in others)


def sound_records(person, codes):
    for code, start, end, dose, supply in person["exposures"]:
        end = end or start + max((supply or 0) - 1, 0) * DAY
        sound = end >= start and (supply or 0) >= 0 and (person["birth"] - start).days <= 365
        if code in codes and sound:
            yield start, end, dose


def is_covered(person, day, covered):
    covered = covered if isinstance(covered, dict) else {"codes": covered}
    records = [(start, end) for start, end, _ in sound_records(person, covered["codes"])]
    if covered.get("table") == "events":
        records = [(record, record) for record in person["priors"]]
    first, last = covered.get("from", 0), covered.get("to", "end")
    return any(edge_day(first, *each) <= day <= edge_day(last, *each) for each in records)


def by_start(person, codes):
    found = {}
    for start, end, dose in sound_records(person, codes):
        known_end, known_dose = found.get(start, (start, 0))
        found[start] = max(known_end, end), max(known_dose, dose or 0)
    return found


def courses(records, kept, exposure):
    supplies = []
    for start, (end, dose) in sorted(records.items()):
        if start not in kept:
            continue
        if supplies and exposure.get("stockpile") and start <= supplies[-1][1]:
            supplies[-1][1] += end - start + DAY
        else:
            supplies.append([start, end, dose])
    joined, gap = [], exposure.get("merge_gap_days")
    for start, end, dose in supplies:
        if joined and gap is not None and (start - joined[-1][1]).days - 1 <= gap:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end, dose])
    return joined


def exposures_of(person, exposure):
    own = by_start(person, exposure["codes"])
    others = by_start(person, set(exposure.get("series", ())) - set(exposure["codes"]))
    kept = []
    for start in sorted({*own, *others}):
        if not kept or (start - kept[-1]).days >= exposure.get("min_gap_days", 0):
            kept.append(start)
    own, others = courses(own, kept, exposure), courses(others, kept, exposure)
    starts = sorted({start for start, _, _ in own + others})
    ends_windows = starts if exposure.get("end_at_next_dose") else []
    return [
        (
            start,
            end,
            dose or starts.index(start) + 1,
            min((later - DAY for later in ends_windows if later > start), default=date.max),
        )
        for start, end, dose in own
    ]


def observed_days(person, design, first, last):
    horizon, death = last + 400 * DAY, person["death"]
    recorded = {
        start + n * DAY
        for start, end in person["periods"]
        for n in range((min(end or horizon, horizon) - start).days + 1)
    }
    for earlier, later in pairwise(sorted(recorded)):
        if (later - earlier).days - 1 <= design.get("bridge_gap_days", 0):
            recorded |= {earlier + n * DAY for n in range((later - earlier).days)}
    last = min([last, *by_start(person, design.get("censor_at", ()))])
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
        and design.get("min_age_years", -1) <= completed_years(person["birth"], day)
        and completed_years(person["birth"], day) <= design.get("max_age_years", 999)
        and all(day - n * DAY in recorded for n in range(design.get("run_in_days", 0) + 1))
        and ("observe_during" not in design or is_covered(person, day, design["observe_during"]))
        and not is_covered(person, day, design.get("unobserved_during", []))
        and not any(low <= day <= high for low, high in design.get("exclude_dates", ()))
    ]


def completed_years(birth, day):
    return relativedelta(day, birth).years if day >= birth else -1


def edge_day(edge, start, end):
    if edge == "forever":
        return date.max
    return start + edge * DAY if isinstance(edge, int) else end + int(edge[3:] or 0) * DAY


def spans(person, exposure):
    return [
        (edge_day(w["from"], start, end), min(edge_day(w["to"], start, end), until), start, dose, w)
        for start, end, dose, until in exposures_of(person, exposure)
        for w in exposure["windows"]
        if dose in w.get("doses", [dose])
    ]


def precedence(span):
    *_, start, _, window = span
    return not window.get("control"), window.get("priority", 0), start


def time_groups(day, birth, design):
    age, cuts = (day - birth).days, design.get("age_cuts_days", [])
    birthdays = [
        birth + relativedelta(months=round(12 * c)) for c in design.get("age_cuts_years", [])
    ]
    return (
        sum(cut <= age for cut in cuts) + sum(birthday <= day for birthday in birthdays),
        (day.month - 1) // MONTHS[design.get("season")],
        calendar_period(day, design.get("calendar")),
    )


def calendar_period(day, unit):
    if unit == "week":
        return (day - day.weekday() * DAY).toordinal()
    return (day.year * 12 + day.month - 1) // MONTHS[unit]


def weight(day, birth, design):
    rates = design.get("baseline_rates", {"age_days": [-(10**6)], "rate": [1]})
    rows = zip(rates["age_days"], rates["rate"], strict=True)
    return [rate for age, rate in rows if age <= (day - birth).days][-1]


def strata(people, design, first, last, ending_in=None):
    """For each stratum with an event: its days and its events by (windows, age, season, period)."""
    found, by_person = [], design.get("stratum") == "person"
    for person in people:
        days, events, lengths = defaultdict(Counter), defaultdict(Counter), Counter()
        tables = [(exposure, spans(person, exposure)) for exposure in design["exposure"]]
        visits = {
            start
            for exposure in design["exposure"]
            if by_person or any(w.get("control") for w in exposure["windows"])
            for start, *_ in exposures_of(person, exposure)
        }
        of_visits = [s for _, own in tables for s in own if s[2] in visits and s[0] <= s[1]]
        for day in observed_days(person, design, first, last):
            names, stratum = [], None
            for exposure, all_spans in tables:
                if covering := [span for span in all_spans if span[0] <= day <= span[1]]:
                    *_, dose, window = sorted(covering, key=precedence)[-1]
                    suffix = f".dose{dose}" if exposure.get("by_dose") else ""
                    if not window.get("control"):
                        names.append(f"{exposure['name']}.{window['name']}{suffix}")
            if design.get("kind") == "scri":
                if not (covering := [span for span in of_visits if span[0] <= day <= span[1]]):
                    continue
                stratum = None if by_person else max(covering, key=precedence)[2]
            if stratum and ending_in:
                last_day = max(span[1] for span in of_visits if span[2] == stratum)
                if not ending_in[0] <= last_day <= ending_in[1]:
                    continue
            if year_from := design.get("stratum_year_from"):
                stratum = day.year - (f"{day:%m-%d}" < year_from)
            cell = (tuple(names), *time_groups(day, person["birth"], design))
            days[stratum][cell] += weight(day, person["birth"], design)
            lengths[stratum] += 1
            if day in event_days(person, design):
                events[stratum][cell] += 1
        for stratum in events:
            scale = lengths[stratum] / days[stratum].total()
            found.append(({cell: n * scale for cell, n in days[stratum].items()}, events[stratum]))
    return found
