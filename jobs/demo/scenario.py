"""The demo's population and monitors. Every product is invented, and named after a bird.

The population is drawn once, in fixed years, and moved by whole years so that the monitors
started on 1 January five years ago. Each story is settled by then and holds for the sixth year.
"""

from datetime import date

import pandas as pd
from sqlalchemy import URL

from jobs.demo.synthetic_source import write_database
from surveillance.simulation.population import Cohort, Effect, Outcome, Product, Scenario, generate

_SEED = 3
_START = date(2020, 1, 1)
_YEARS_WATCHED = 5

# Conjunctivitis, stye, earwax, warts, ingrown nail, cut finger, foreign body in the eye.
_UNRELATED = ("H10.9", "H00.0", "H61.2", "B07", "L60.0", "S61.0", "T15.9")

_SCENARIO = Scenario(
    first_day=date(2018, 1, 1),
    last_day=date(2026, 1, 31),
    cohorts=[Cohort(22_000, (0, 3)), Cohort(16_000, (60, 85), deaths_per_year=0.02)],
    products=[
        Product("LARKVAX", 0.92, (1.0, 1.5)),
        Product("WRENVAX", 0.9, (0.25, 0.8)),
        Product("HERONVAX", 0.35, (65, 85), campaign=(270, 345)),
        Product("FINCHVAX", 0.15, (60, 85), campaign=(1, 365)),
        Product("PLOVEROL", 0.15, (60, 85), campaign=(1, 365), course_days=56),
        Product("DUNLINIDE", 0.12, (60, 85), campaign=(1, 365), course_days=14),
        Product("AVOCETINE", 0.12, (60, 85), campaign=(1, 365), course_days=28),
        Product("ROBINVAX", 0.8, (60, 85), campaign=(65, 245), year=2024),
    ],
    outcomes=[
        Outcome(
            "R56.0",
            [(0, 5), (0.5, 25), (1.4, 150), (3, 30), (6, 0)],
            winter_to_summer=1.3,
            effects=[Effect("LARKVAX", (-14, -1), 0.6), Effect("LARKVAX", (6, 11), 3.0)],
        ),
        Outcome(
            "R06.2",
            [(0, 90), (0.4, 200), (1, 120), (3, 30), (6, 0)],
            winter_to_summer=1.5,
            effects=[Effect("WRENVAX", (1, 14), 2.5, since=date(2023, 7, 1))],
        ),
        Outcome("I63.9", [(50, 0), (60, 15), (85, 70)], winter_to_summer=1.6),
        Outcome("S72.0", [(50, 0), (60, 15), (85, 70)], winter_to_summer=1.2),
        Outcome(
            "K71.9", [(50, 0), (60, 14), (85, 18)], effects=[Effect("DUNLINIDE", (1, 42), 1.4)]
        ),
        Outcome("G51.0", [(50, 0), (60, 60), (85, 70)]),
        Outcome("I48.9", [(50, 0), (60, 15), (85, 50)], effects=[Effect("AVOCETINE", (0, 0), 55)]),
        Outcome("I30.9", [(50, 0), (60, 35), (85, 35)], effects=[Effect("ROBINVAX", (1, 21), 3.0)]),
        Outcome("M10.9", [(50, 0), (60, 40), (85, 60)], effects=[Effect("FINCHVAX", (3, 9), 8.0)]),
        *(
            Outcome(
                code, [(0, 40), (1, 200 + 20 * position), (3, 45), (60, 20), (85, 30 - position)]
            )
            for position, code in enumerate(_UNRELATED)
        ),
    ],
)

_MONITORS = """\
# Every product here is invented, and so are the people.

# A mass campaign with a real harm: three times the risk in the three weeks after a dose. The preset
# makes each weekly look one study of all days so far and of the year before, so it signals early.
[[monitor]]
name = "robinvax-pericarditis"
description = "Pericarditis in the Robinvax campaign, checked every week"
preset = "campaign"
start = {launched}-03-01

[monitor.campaign]  # for `surveil plan`
population = 11000
events_per_100k = 3500
uptake = [[4, 0], [185, 0.8]]

[monitor.design]
outcome = {{ codes = ["I30.9"], label = "Pericarditis" }}
exposure = [{{ name = "robinvax", codes = ["ROBINVAX"], planned_doses = 9000 }}]
study_end = {launched}-12-31

# A real harm: seizures are three times as common 6 to 11 days after the vaccine.
[[monitor]]
name = "larkvax-seizures"
description = "Febrile seizures in toddlers after Larkvax"
start = {start}
interval = "3 months"
lag_days = 14
window = "larkvax.risk"
sprt = {{ relative_incidence = 2, alpha = 0.01, beta = 0.01 }}
maxsprt = {{ alpha = 0.01, max_events = 1500, min_events = 3 }}
negative_controls = {unrelated}

[monitor.design]
outcome = {{ codes = ["R56.0"], label = "Febrile seizure" }}
min_age_days = 270
max_age_days = 730
age_cuts_days = [330, 390, 450, 540, 630]

[[monitor.design.exposure]]
name = "larkvax"
codes = ["LARKVAX"]
windows = [
  {{ name = "pre", from = -14, to = -1 }},  # a child who has just been ill is vaccinated later
  {{ name = "risk", from = 6, to = 11 }},
]

# A harm that starts late, with a new formulation in July {changed}. The SPRT has ended by then
# with no signal. The CUSUM never ends, and finds it.
[[monitor]]
name = "wrenvax-wheezing"
description = "Wheezing in infants after Wrenvax"
start = {start}
interval = "3 months"
lag_days = 14
window = "wrenvax.risk"
sprt = {{ relative_incidence = 2, alpha = 0.01, beta = 0.01 }}
cusum = {{ relative_incidence = 2, threshold = 5 }}

[monitor.design]
outcome = {{ codes = ["R06.2"], label = "Wheezing" }}
max_age_days = 365
age_cuts_days = [60, 120, 180, 270]
season = "month"

[[monitor.design.exposure]]
name = "wrenvax"
codes = ["WRENVAX"]
windows = [{{ name = "risk", from = 1, to = 14 }}]

# Safe. The vaccine is given in autumn and strokes peak in winter, so the design adjusts for season.
[[monitor]]
name = "heronvax-stroke"
description = "Stroke in older adults after the autumn Heronvax campaign"
start = {start}
interval = "6 months"
lag_days = 30
window = "heronvax.risk"
sprt = {{ relative_incidence = 2, alpha = 0.01, beta = 0.01 }}
cusum = {{ relative_incidence = 2, threshold = 4 }}

[monitor.design]
outcome = {{ codes = ["I63.9"], label = "Stroke" }}
season = "month"

[[monitor.design.exposure]]
name = "heronvax"
codes = ["HERONVAX"]
windows = [{{ name = "risk", from = 1, to = 28 }}]

# Safe. The window follows each prescription to its end.
[[monitor]]
name = "ploverol-hip-fracture"
description = "Hip fracture during treatment with ploverol"
start = {start}
interval = "6 months"
lag_days = 30
window = "ploverol.treated"
sprt = {{ relative_incidence = 2, alpha = 0.01, beta = 0.05 }}
cusum = {{ relative_incidence = 2, threshold = 4 }}

[monitor.design]
outcome = {{ codes = ["S72.0"], label = "Hip fracture" }}

[[monitor.design.exposure]]
name = "ploverol"
codes = ["PLOVEROL"]
windows = [
  {{ name = "treated", from = 1, to = "end" }},
  {{ name = "washout", from = "end+1", to = "end+14" }},
]

# Undecided: the outcome is rare, and the true relative incidence, 1.4, lies between 1 and 2.
[[monitor]]
name = "dunlinide-liver-injury"
description = "Liver injury in the six weeks after starting dunlinide"
start = {start}
interval = "6 months"
lag_days = 30
window = "dunlinide.risk"
sprt = {{ relative_incidence = 2, alpha = 0.01, beta = 0.01 }}
cusum = {{ relative_incidence = 2, threshold = 4 }}

[monitor.design]
outcome = {{ codes = ["K71.9"], label = "Liver injury" }}
first_event_only = true

[[monitor.design.exposure]]
name = "dunlinide"
codes = ["DUNLINIDE"]
windows = [{{ name = "risk", from = 1, to = 42 }}]

# Weekly looks that compare a risk window with a later control window (SCRI). Safe.
[[monitor]]
name = "finchvax-facial-palsy"
description = "Facial palsy after Finchvax, checked every week"
start = {start}
interval = "1 week"
lag_days = 7
window = "finchvax.risk"
cusum = {{ relative_incidence = 3, threshold = 5 }}
maxsprt = {{ alpha = 0.05, max_events = 150, min_events = 3 }}

[monitor.design]
kind = "scri"
outcome = {{ codes = ["G51.0"], label = "Facial palsy" }}

[[monitor.design.exposure]]
name = "finchvax"
codes = ["FINCHVAX"]
windows = [
  {{ name = "risk", from = 1, to = 21 }},
  {{ name = "control", from = 43, to = 84, control = true }},
]

# A false signal. The drug does no harm, but the diagnosis is often recorded at the visit where it
# is prescribed, and the window includes that day. The signal's dossier points this out.
[[monitor]]
name = "avocetine-fibrillation"
description = "Atrial fibrillation in the four weeks from starting avocetine"
start = {start}
interval = "6 months"
lag_days = 30
window = "avocetine.risk"
sprt = {{ relative_incidence = 2, alpha = 0.001, beta = 0.01 }}
negative_controls = {unrelated}

[monitor.design]
outcome = {{ codes = ["I48.9"], label = "Atrial fibrillation" }}

[[monitor.design.exposure]]
name = "avocetine"
codes = ["AVOCETINE"]
windows = [{{ name = "risk", from = 0, to = 27 }}]

# A programme: a monitor for each vaccine, outcome and subgroup. It too finds Robinvax's harm.
[[programme]]
name = "seniors"
start = {launched}-01-01
interval = "6 months"
lag_days = 30
window = "risk"
windows = [
  {{ name = "risk", from = 1, to = 21 }},
  {{ name = "control", from = 22, to = 84, control = true }},
]
maxsprt = {{ alpha = 0.05, max_expected = 40, min_events = 3 }}
family = true  # 5% for the whole programme
design = {{ kind = "scri" }}

[programme.exposures]
finchvax = {{ codes = ["FINCHVAX"] }}
robinvax = {{ codes = ["ROBINVAX"] }}

[programme.outcomes]
pericarditis = {{ outcome = ["I30.9"] }}
palsy = {{ outcome = ["G51.0"], label = "Facial palsy" }}
stroke = {{ outcome = ["I63.9"] }}

[programme.subgroups]
everyone = {{}}
women = {{ subgroup = {{ sex = "F" }} }}
men = {{ subgroup = {{ sex = "M" }} }}

# A harm that no monitor names: gout on days 3 to 9. A scan tries every diagnosis and window.
[[scan]]
name = "finchvax-scan"
description = "Any diagnosis in the six weeks after Finchvax"
start = {start}
interval = "1 year"
lag_days = 30
max_looks = 10
exposure = ["FINCHVAX"]
tree = "icd10"
days = [1, 42]
replicates = 1999
"""


def _start(today: date) -> date:
    return date(today.year - _YEARS_WATCHED, 1, 1)


def demo_tables(today: date) -> dict[str, pd.DataFrame]:
    return generate(_SCENARIO, _SEED).shifted((_start(today) - _START).days).as_of(today)


def write_demo_source(url: URL, today: date) -> None:
    write_database(demo_tables(today), url)


def demo_monitors(today: date) -> str:
    """Return the demo's monitors, programme and scan as TOML."""
    start, codes = _start(today), ", ".join(f'"{code}"' for code in _UNRELATED)
    return _MONITORS.format(
        start=start, changed=start.year + 3, launched=start.year + 4, unrelated=f"[{codes}]"
    )
