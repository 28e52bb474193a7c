from contextlib import closing
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, mysql, oracle

from surveillance.errors import SourceError
from surveillance.protocol.scan import Scan
from surveillance.scanning.follow_up import ScanRequest
from surveillance.scanning.frozen import freeze
from surveillance.settings.source import SourceSettings
from surveillance.sources import open_source
from surveillance.sources.frames import FrameSource
from surveillance.sources.scans import ScanReader
from surveillance.sources.sql import cases as sql_cases
from surveillance.sources.sql import scan as sql_scan
from surveillance.sources.sql.day_columns import DayColumn
from tests.scanning.naive import frames
from tests.sources.test_omop import small_cdm, table
from tests.support.databases import execute, load_frames
from validation.scan_world import World, tables

SCAN = Scan.parse({"exposure": ["V"], "tree": "icd10", "days": [1, 56], "clean_days": 90}, "scan")
LOOK = ScanRequest(SCAN, date(2021, 3, 1), date(2021, 9, 1), date(2021, 12, 31))


def gathered(request, **keys):
    settings = SourceSettings.parse(keys, "source")
    with closing(open_source(settings)) as source:
        return ScanReader(source, settings, Path()).gather(request)[0]


@pytest.mark.parametrize("spelling", ["dates", "text", "day first"])
def test_a_database_gives_what_files_give(url, spelling, monkeypatch):
    world = tables(World(people=150), 1)
    wanted = ScanReader(FrameSource(world), None, Path()).gather(LOOK)[0]
    types = {}
    if spelling != "dates":
        types = {"event_date": "text", "exposures.start_date": "text", "events.person_id": "text"}
    if spelling == "day first":
        world["events"]["event_date"] = world["events"]["event_date"].dt.strftime("%d/%m/%Y")
    load_frames(world, url, types)
    fetched, assemble = [], sql_cases.assemble
    monkeypatch.setattr(sql_cases, "assemble", lambda t, *a: fetched.append(t) or assemble(t, *a))

    found = gathered(LOOK, url=url)
    assert len(wanted.tally) > 30
    assert (freeze(found.tally), found.counts) == (freeze(wanted.tally), wanted.counts)
    if spelling != "day first":
        needed = FrameSource(world).read_exposed(LOOK).records
        assert len(fetched[0]["events"]) == len(needed.events) < len(world["events"]) / 5
        assert len(fetched[0]["persons"]) == len(needed.persons)


def test_identifiers_and_timestamps_mean_what_they_do_in_files(url):
    people = [(0, 900, [dose], [("I40.0", 500 + day)]) for dose, day in ((500, 56), (100, 3))]
    world = frames([*people, (0, 900, [500], [("J10.1", 501), ("J10.1", 411)])])
    for frame in world.values():
        frame["person_id"] = frame["person_id"].map({1: "a", 2: "A", 3: "007"})
    world["events"]["person_id"] += " "
    world["events"]["event_date"] += " 23:59:00"
    world["exposures"]["start_date"] += " 12:00:00"
    load_frames(world, url, {"event_date": "timestamp", "exposures.start_date": "timestamp"})
    found = gathered(LOOK, url=url)
    assert (found.tally.day.tolist(), found.counts["records_not_incident"]) == ([55], 1)


def test_an_emptied_table_is_no_calm_scan(url):
    load_frames(frames([(0, 900, [500], [("I40.0", 503)])]), url)
    execute(url, "DELETE FROM events")
    with pytest.raises(SourceError, match="no rows at all in events"):
        gathered(LOOK, url=url)


@pytest.mark.parametrize("has_names", [True, False])
def test_an_omop_event_counts_once_in_each_ancestor(url, has_names):
    cdm = small_cdm()
    # 23 lies under both 21 and 22, which lie under 20; 24 and 25 are each other's ancestors.
    pairs = [(10, 11), (20, 21), (20, 22), (20, 23), (21, 23), (22, 23), (23, 23), (20, 20)]
    pairs += [(24, 25), (25, 24), (20, 26)]
    cdm["concept_ancestor"] = table("ancestor_concept_id descendant_concept_id", *pairs)
    rows = [
        (1, concept, f"1970-01-{day}") for concept, day in ((23, 11), (0, 11), (25, 12), (26, 13))
    ]
    cdm["condition_occurrence"] = pd.DataFrame(rows, columns=cdm["condition_occurrence"].columns)
    if has_names:
        cdm["concept"] = table("concept_id concept_name", (23, "Myopericarditis"))
    load_frames(cdm, url)
    keys = {"exposure": ["10"], "tree": "omop", "days": [1, 56], "leave_out": [26]}
    request = ScanRequest.up_to(Scan.parse(keys, "scan"), date(1971, 1, 1))
    found = gathered(request, url=url, layout="omop")
    tree = found.tally.tree
    assert tree.names == ["20", "21", "22", "23", "24", "25"]
    assert found.tally.sizes.tolist() == [1] * 6
    assert tree.parents_of["23"] == ("21", "22")
    assert tree.labels == ({"23": "Myopericarditis"} if has_names else {})
    assert (found.unknown_codes, found.counts["records_left_out"]) == ({"0": 1}, 1)


@pytest.mark.parametrize(
    ("dialect", "says"), [(mssql, "DATEADD"), (mysql, "DATE_ADD"), (oracle, "TRUNC")]
)
def test_other_dialects_compile(dialect, says):
    events, doses = (sa.table(n, sa.column("person"), sa.column("day")) for n in ("e", "x"))
    query = sql_scan.near_doses(
        sa.select(events).select_from(events),
        events.c.person,
        DayColumn(events.c.day, False),
        sa.select(doses.c.person),
        DayColumn(doses.c.day, False),
        LOOK,
    )
    assert says in str(query.compile(dialect=dialect.dialect()))
