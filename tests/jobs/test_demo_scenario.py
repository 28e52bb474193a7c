import tomllib
from datetime import date

import pytest
import sqlalchemy as sa

from jobs.demo.scenario import demo_monitors, demo_tables, write_demo_source
from surveillance.errors import InputError
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sequential.replay import Replay
from surveillance.series.monitor.past import SourcePast
from surveillance.simulation.boundaries import boundaries_for
from surveillance.sources.frames import FrameSource

STORIES = {
    "larkvax-seizures": {("sprt", "signal"), ("maxsprt", "signal")},
    "wrenvax-wheezing": {("sprt", "no_signal"), ("cusum", "signal")},
    "heronvax-stroke": {("sprt", "no_signal")},
    "ploverol-hip-fracture": {("sprt", "no_signal")},
    "dunlinide-liver-injury": set(),
    "finchvax-facial-palsy": set(),
    "robinvax-pericarditis": {("maxsprt", "signal")},
    "avocetine-fibrillation": {("sprt", "signal")},
}


def monitors(today):
    return [Monitor.parse(m, "demo") for m in tomllib.loads(demo_monitors(today))["monitor"]]


# Years differ only in their place in the leap cycle, and a year's looks only ever add to those of
# its first day. So the last day of four years in a row covers every `today`.
@pytest.mark.long
@pytest.mark.parametrize("year", [2026, 2027, 2028, 2029])
def test_each_story_is_settled_by_new_year_and_holds_until_the_next(year):
    today = date(year, 12, 31)
    source = FrameSource(demo_tables(today))
    by_new_year, by_today = {}, {}
    for monitor in monitors(today):
        calendar = monitor.calendar
        intervals = [calendar.interval(k + 1) for k in range(calendar.looks_due(today))]
        records = source.read(request_for(monitor, intervals))
        past = SourcePast(source).rate
        replay = Replay(monitor, boundaries_for(monitor, [monitor], source.read, past=past))
        decided = [
            (look.interval.due, test, step.decision)
            for look, result in replay.from_records(records, intervals, today)
            for test, step in result.steps.items()
            if step.decision != "continue"
        ]
        by_today[monitor.name] = {row[1:] for row in decided}
        by_new_year[monitor.name] = {row[1:] for row in decided if row[0] <= date(year, 1, 1)}
    assert by_new_year == by_today == STORIES


def test_the_source_holds_the_negative_controls_and_nothing_after_today():
    today = date(2027, 3, 9)
    tables = demo_tables(today)
    controls = {code for m in monitors(today) for codes in m.negative_controls for code in codes}
    assert len(controls) >= 6
    assert controls <= set(tables["events"]["code"])
    assert tables["events"]["event_date"].max().date() == today
    assert tables["persons"]["death_date"].max().date() <= today
    assert set(tables["events"]["person_id"]) <= set(tables["persons"]["person_id"])


def test_the_source_is_written_once(postgres_url):
    url, today = sa.make_url(postgres_url), date(2027, 3, 9)
    write_demo_source(url, today)
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        assert connection.scalar(sa.text("SELECT max(event_date) FROM events")) == today
        assert len(sa.inspect(connection).get_indexes("events")) == 2
    with pytest.raises(InputError, match="already holds persons"):
        write_demo_source(url, today)
