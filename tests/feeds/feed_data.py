"""A source with a rare outcome among other events, and a weekly SCRI monitor of it."""

import numpy as np
import pandas as pd

from tests.support.site import monitor

START, CAMPAIGN = np.datetime64("2020-01-06"), 364


def campaign(people=900, others_a_week=40, seed=3):
    """Two years. Doses come in the second, and RARE is five times as common on days 1 to 21."""
    random, days = np.random.default_rng(seed), 2 * 364
    ids = np.array([f"patient-{number:04}" for number in range(people)])
    dose = random.integers(CAMPAIGN, days, people)
    since = np.arange(days) - dose[:, None]
    rate = 3 / 7 / people * np.where((since >= 1) & (since <= 21), 5, 1)
    case, day = np.nonzero(random.random(rate.shape) < rate)
    others = others_a_week * days // 7
    events = {
        "person_id": [*ids[case], *random.choice(ids, others)],
        "code": ["RARE"] * len(case) + ["OTHER"] * others,
        "event_date": (START + np.append(day, random.integers(0, days, others))).astype(str),
    }
    return {
        "persons": pd.DataFrame({"person_id": ids, "birth_date": "1980-01-01"}),
        "observation_periods": pd.DataFrame(
            {"person_id": ids, "start_date": "2020-01-01", "end_date": "9999-12-31"}
        ),
        "exposures": pd.DataFrame(
            {"person_id": ids, "code": "SPIKEVAX", "start_date": (START + dose).astype(str)}
        ),
        "events": pd.DataFrame(events),
    }


def weekly(name="rare", **keys):
    windows = [
        {"name": "risk", "from": 1, "to": 21},
        {"name": "control", "from": 22, "to": 42, "control": True},
    ]
    design = {
        "kind": "scri",
        "study_end": "2022-01-02",
        "exposure": [{"name": "vax", "codes": ["SPIKEVAX"], "windows": windows}],
        **keys.pop("design", {}),
    }
    usual = {"start": "2021-01-04", "interval": "1 week", "lag_days": 0, "sprt": None}
    usual["cusum"] = {"relative_incidence": 3, "threshold": 50}
    return monitor(name, "RARE", design, **(usual | keys))
