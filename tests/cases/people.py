"""Small hand-made or generated sets of people, as records."""

from datetime import date, timedelta

import pandas as pd

from surveillance.cases.records import Request
from surveillance.sources.frames import FrameSource

ZERO = date(2020, 1, 1)


def day(number):
    return None if number is None else ZERO + timedelta(number)


def person(events=(), periods=((0, 99),), exposures=(), birth=-1000, death=None, priors=()):
    """Days count from ZERO. An exposure is (start, [end, [dose, [code, [supply]]]]).

    `priors` are the days of records with the event code P.
    """
    whole = [(*given, *(None, None, "A", None)[len(given) - 1 :]) for given in exposures]
    return {
        "birth": day(birth),
        "death": day(death),
        "periods": [(day(start), day(end)) for start, end in periods],
        "exposures": [
            (code, day(start), day(end), dose, supply) for start, end, dose, code, supply in whole
        ],
        "events": [day(event) for event in events],
        "priors": [day(record) for record in priors],
    }


def frames(people):
    def table(rows, *columns):
        return pd.DataFrame(rows, columns=["person_id", *columns], dtype=object)

    numbered = list(enumerate(people, 1))
    return {
        "persons": table(
            [(i, p["birth"], p["death"]) for i, p in numbered], "birth_date", "death_date"
        ),
        "observation_periods": table(
            [(i, *period) for i, p in numbered for period in p["periods"]], "start_date", "end_date"
        ),
        "exposures": table(
            [(i, *exposure) for i, p in numbered for exposure in p["exposures"]],
            *("code", "start_date", "end_date", "dose", "days_supply"),
        ),
        "events": table(
            [(i, "X", on) for i, p in numbered for on in p["events"]]
            + [(i, "P", on) for i, p in numbered for on in p["priors"]],
            "code",
            "event_date",
        ),
    }


def records(people, design):
    return FrameSource(frames(people)).read(Request.of(design))


def design_of(*windows, exposure=None, **keys):
    """Each window is (from, to), and they are named w0, w1 and so on."""
    listed = [{"name": f"w{i}", "from": a, "to": b} for i, (a, b) in enumerate(windows or [(0, 9)])]
    table = {"name": "a", "codes": ["A"], "windows": listed, **(exposure or {})}
    return {"outcome": ["X"], "exposure": [table], **keys}
