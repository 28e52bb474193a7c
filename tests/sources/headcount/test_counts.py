"""The database's counts, those made in memory and those made day by day are the same."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveillance.protocol import concurrent
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure, Window
from surveillance.sources.dose_counts import DoseCounter
from surveillance.sources.frames import FrameSource
from surveillance.sources.sql.headcount.expressions import Expression
from tests.cases.people import day
from tests.sources.headcount.populations import (
    CONTROL,
    FIRST,
    LAST,
    RISK,
    counted,
    design_of,
    designs,
    frames,
    naive_counts,
    person,
    populations,
)
from tests.sources.samples import source
from tests.support.databases import execute, load_frames

TWO_DAYS, THREE_MORE = {**RISK, "to": 2}, {**CONTROL, "from": 3, "to": 5}
ON_DRUG = [{**RISK, "from": 0, "to": "end"}, CONTROL]
FIRST_DOSE_WINS = [{**TWO_DAYS, "name": "w", "doses": [1], "priority": 1}, TWO_DAYS, THREE_MORE]
CONTROL_OF_DOSE_2 = [TWO_DAYS, {**THREE_MORE, "doses": [2]}]
CONTROL_BEFORE = [TWO_DAYS, {**CONTROL, "from": -2, "to": -1}]
SUPPLIES = [(start, None, None, "A", days) for start, days in ((0, 3), (2, 3), (5, 2), (8, 1))]


STAYS = [(2, 3, None, "C"), (3, 3, None, "C"), (5, 9, None, "C")]
AFTER_DIAGNOSIS = {"codes": ["P"], "table": "events", "from": 1, "to": "forever"}


def brand_b(start):
    return start, None, None, "B"


# Days 0 to 14: a digit is the dose whose risk window holds the day, and c is a control window.
RULES = [
    (".1122ccc.......", person(0, 2), {}),
    ("33333......cccc", person((0, 1), (0, 4, 3)), {"windows": ON_DRUG}),
    ("1112211111.cccc", person((0, 9), (3, 4)), {"windows": ON_DRUG}),
    ("111........cccc", person(SUPPLIES[0], (5, None, None, "A", -1)), {"windows": ON_DRUG}),
    ("111111112..cccc", person(*SUPPLIES), {"windows": ON_DRUG, "stockpile": True}),
    ("111111...2.cccc", person((0, 1), (4, 5), (9, 9)), {"windows": ON_DRUG, "merge_gap_days": 2}),
    (".11ccc.22ccc.33", person(0, 3, 6, 9, 12, 13), {"min_gap_days": 6}),
    ("...22ccc..33ccc", person(brand_b(0), 2, 9), {"series": ["B"]}),
    ("..........22ccc", person(brand_b(0), 2, 9), {"series": ["B"], "min_gap_days": 5}),
    (".11.......22ccc", person(0, 9), {"windows": CONTROL_OF_DOSE_2}),
    (".112ccc........", person(0, 1), {"windows": FIRST_DOSE_WINS}),
    (".11ccc.........", person(-370, 0, birth=-4), {}),
    (".11c...........", person(0, death=3), {}),
    (".11cc..........", person(0, brand_b(4)), {"censor_at": ["B"]}),
    ("..1c...........", person(0, periods=[(0, 1), (2, 3), (5, 9)]), {"run_in_days": 2}),
    (".11ccc.......cc", person(0, 9, periods=[(0, 1), (4, 9), (13, 30)]), {"bridge_gap_days": 2}),
    ("..1cc..........", person(0, birth=0), {"min_age_days": 2, "max_age_days": 4}),
    ("..1ccc.........", person(0, birth=-363), {"min_age_years": 1}),
    (".11c...........", person(0, birth=-361), {"max_age_years": 0}),
    ("..1cc..........", person(0), {"study_start": day(2), "study_end": day(4)}),
    ("...11..cc.22...", person(2, 9), {"windows": CONTROL_BEFORE, "observe_from": "exposure"}),
    (".11c...........", person(0, brand_b(4)), {"series": ["B"], "end_at_next_dose": True}),
    (".11c.22ccc.....", person(0, 4, brand_b(4)), {"series": ["B"], "end_at_next_dose": True}),
    ("..1c.c.........", person(0, *STAYS), {"observe_during": ["C"]}),
    (".1..c..........", person(0, *STAYS), {"unobserved_during": ["C"]}),
    ("....cc.........", person(0, priors=[3]), {"observe_during": AFTER_DIAGNOSIS}),
    (".1...c.........", person(0), {"exclude_dates": [[day(4), day(4)], [day(2), day(3)]]}),
]


@pytest.mark.parametrize(("days", "one", "keys"), RULES)
@pytest.mark.long
def test_each_rule(url, days, one, keys):
    exposure = {key: value for key, value in keys.items() if key in Exposure.model_fields}
    others = {key: value for key, value in keys.items() if key not in exposure}
    written = design_of(TWO_DAYS, THREE_MORE, exposure={"by_dose": True, **exposure}, **others)
    load_frames(tables := frames([one, one]), url)
    for opened in (source(url=url), FrameSource(tables)):
        found = counted(opened, written, day(0), day(14))
        drawn = {on: cell[0][-1] if cell else "c" for on, _, cell in found}
        assert "".join(drawn.get(day(at), ".") for at in range(15)) == days
        assert list(found.values()) == [2] * len(drawn)


@pytest.mark.long
@settings(max_examples=60)
@given(populations, designs(), st.sampled_from([(None, None), (day(30), day(36))]))
def test_three_ways_of_counting_agree(url, persons, written, days):
    tables = frames(persons)
    wanted = naive_counts(persons, written, days[0] or FIRST, days[1] or LAST)
    assert counted(FrameSource(tables), written, *days) == wanted
    load_frames(tables, url)
    assert counted(source(url=url), written, *days) == wanted


@pytest.mark.long
@settings(max_examples=25)
@given(populations, designs())
def test_the_advised_indexes_change_no_count(url, persons, written):
    tables = frames(persons)
    load_frames(tables, url)
    execute(url, *source(url=url).overview().missing_indexes)
    assert counted(source(url=url), written) == naive_counts(persons, written)
    plain = Design.parse(design_of(), "design")
    doses = [
        DoseCounter(opened).by_day(plain, "a.risk", day(10), day(50)).tolist()
        for opened in (source(url=url), FrameSource(tables))
    ]
    assert doses[0] == doses[1]


def test_every_key_is_counted_by_refused_or_of_no_account():
    """A new key fails here until the counts follow it or it is refused."""
    followed = {
        *("kind", "exposure", "match", "subgroup", "age_cuts_days", "age_cuts_years"),
        *("min_age_days", "max_age_days", "min_age_years", "max_age_years", "observe_from"),
        *("run_in_days", "bridge_gap_days", "censor_at"),
        *("observe_during", "unobserved_during", "exclude_dates", "end_at_next_dose"),
        *("name", "codes", "windows", "by_dose", "merge_gap_days", "series", "min_gap_days"),
        *("stockpile", "first", "last", "control", "priority", "doses"),
    }
    of_other_kinds = {"stratum", "control_periods", "period_days", "risk_curve"}
    of_other_kinds |= {"strength", "measurement", "per"}
    settled = {*followed, *of_other_kinds, *concurrent._REFUSED, *concurrent._NOT_COUNTED_BY}
    assert {*Design.model_fields, *Exposure.model_fields, *Window.model_fields} <= settled


def test_a_rule_that_branches_on_the_data_fails_and_is_not_taken_as_true():
    with pytest.raises(TypeError, match="cannot branch"):
        bool(Expression(None, "start_day"))
