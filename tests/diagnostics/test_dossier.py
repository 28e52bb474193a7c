import copy
import json
import pickle
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jobs.demo.scenario import demo_monitors, demo_tables
from surveillance.diagnostics.dossier import content as dossier
from surveillance.diagnostics.dossier.conclusions import agreement
from surveillance.errors import FitError, StoreError
from surveillance.protocol.monitor import Monitor
from surveillance.reporting.dossier.masking import masked_content
from surveillance.reporting.dossier.page import render_dossier
from surveillance.reporting.masking import EXACT, Masking
from surveillance.sequential.look import request_for, take_look
from surveillance.series.dossier import build_dossier
from surveillance.sources.frames import FrameSource
from surveillance.workers import IN_PROCESS
from validation.flaws import LAST_DAY, World, design, draw

CONTROL = {"name": "control", "from": 28, "to": 84, "control": True}


def monitor(written=None, **keys):
    table = {"name": "m", "start": "2021-01-01", "interval": "6 months", "window": "drug.risk"}
    cusum = {"relative_incidence": 2, "threshold": 3}
    return Monitor.parse(
        {**table, "cusum": cusum, "design": written or design(), **keys}, "monitor"
    )


def drawn(**world):
    return draw(World(**world), np.random.default_rng(1))


def by_key(content):
    return {row["key"]: row for row in content["sensitivity"]}


@pytest.fixture(scope="module")
def tables():
    return drawn(exposed_same_day=0.05)


@pytest.fixture(scope="module")
def content(tables):
    return build_dossier(FrameSource(tables), monitor(), LAST_DAY, IN_PROCESS)


def test_a_day_zero_spike_leads_the_dossier(content):
    assert content["headline"].startswith("Likely an artefact of a spike on day 0")
    assert by_key(content)["without_day_zero"]["status"] == "disagrees"
    assert "calibration" not in content
    page = render_dossier(content, Masking(5))
    assert "rests on the day of exposure" in page and "does not confirm a harm" in page


def test_the_demos_false_signal_is_explained_at_the_look_that_signals():
    today = date(2026, 6, 1)
    written = {table["name"]: table for table in tomllib.loads(demo_monitors(today))["monitor"]}
    watched, source = (
        Monitor.parse(written["avocetine-fibrillation"], "demo"),
        FrameSource(demo_tables(today)),
    )
    statistic, look = 0.0, 0
    while statistic <= np.log((1 - watched.sprt.beta) / watched.sprt.alpha) and look < 10:
        interval = watched.calendar.interval(look := look + 1)
        records = source.read(request_for(watched, [interval]))
        statistic += take_look(records, watched, interval).evidence.log_ratio(np.log(2))
    found = build_dossier(source, watched, interval.end, IN_PROCESS)
    assert found["headline"].startswith("Likely an artefact of a spike on day 0")
    assert found["calibration"]["calibrated"]


@pytest.mark.parametrize(
    ("main", "other", "status"),
    [
        ((3, 2, 4.5), (1.1, 0.7, 1.7), "disagrees"),
        ((3, 2, 4.5), (2.6, 1.5, 4.5), "agrees"),
        ((3, 2, 4.5), (1.5, 0.3, 7), "imprecise"),
        ((3, 2.95, 3.05), (3.2, 3.1, 3.3), "agrees"),
        ((np.inf, 2.8, np.inf), (4, 3, 5), "agrees"),
    ],
)
def test_disagreement_must_be_clear_from_both_sides_and_large(main, other, status):
    assert agreement(*({"ri": ri, "ci": ci} for ri, *ci in (main, other))) == status


def test_every_design_recovers_a_true_effect():
    found = build_dossier(FrameSource(drawn(effect=3)), monitor(), LAST_DAY, IN_PROCESS)
    estimated = [row for row in found["sensitivity"] if "ci" in row]
    assert len(estimated) == 7
    assert all(row["status"] == "agrees" and 2.2 < row["ri"] < 4 for row in estimated)
    assert "no check fails" in found["headline"]


def test_sequence_symmetry_casts_no_doubt_over_a_deficit_that_the_design_allows_for():
    source = FrameSource(drawn(postpones_exposure=0.8))
    pre = {"name": "pre", "from": -30, "to": -1}
    for written, status in ((design(), "disagrees"), (design(windows=[pre]), "explained")):
        found = build_dossier(source, monitor(written), LAST_DAY, IN_PROCESS)
        assert by_key(found)["sequence_symmetry"]["status"] == status


@pytest.mark.parametrize(
    "written", [design(), design(kind="scri", windows=[CONTROL])], ids=["sccs", "scri"]
)
def test_it_holds_the_events_of_the_looks_so_far(tables, written):
    source, watched = FrameSource(tables), monitor(written, start="2021-06-01")
    intervals = [watched.calendar.interval(look) for look in (1, 2)]
    records = source.read(request_for(watched, intervals))
    looks = [take_look(records, watched, interval) for interval in intervals]
    found = build_dossier(source, watched, intervals[-1].end, IN_PROCESS)
    assert found["events"] == sum(look.events for look in looks)
    assert found["estimate"]["events"] == sum(look.evidence.events_in_window for look in looks)


def test_the_histogram_counts_days_from_exposure(tables, content):
    pairs = tables["events"].drop_duplicates().merge(tables["exposures"], on="person_id")
    lags = (pairs["event_date"] - pairs["start_date"]).dt.days.value_counts()
    histogram = content["histogram"]
    days = range(histogram["first_day"], 1 - histogram["first_day"])
    assert histogram["events"] == [lags.get(day, 0) for day in days]
    events_of_exposed = pairs.groupby("person_id").size().sum()
    assert histogram["expected"][days.index(0)] == pytest.approx(events_of_exposed / 730, abs=1e-3)


def test_work_can_be_sent_to_another_machine(tables, content):
    class Elsewhere:
        def map(self, function, tasks, label):
            sent = pickle.dumps((function, tasks))
            assert b"FrameSource" not in sent
            function, tasks = pickle.loads(sent)
            return [pickle.loads(pickle.dumps(function(task))) for task in tasks]

    assert build_dossier(FrameSource(tables), monitor(), LAST_DAY, Elsewhere()) == content


def test_a_failing_analysis_is_reported_and_loses_nothing_else(tables, content, monkeypatch):
    def fit_study(records, design, *rest, real=dossier.fit_study):
        if design.kind == "scri":
            raise FitError("no Newton step raised the likelihood")
        return real(records, design, *rest)

    monkeypatch.setattr(dossier, "fit_study", fit_study)
    found = build_dossier(FrameSource(tables), monitor(), LAST_DAY, IN_PROCESS)
    assert by_key(found)["scri"]["status"] == "failed"
    assert found["sensitivity"][1:] == content["sensitivity"][1:]
    assert "no Newton step" in render_dossier(found, EXACT)


def test_a_control_without_events_is_listed_as_unusable(tables):
    events = pd.concat([tables["events"], drawn()["events"].assign(code="N")])
    watched = monitor(negative_controls=["N", ["typo", "other"]])
    found = build_dossier(FrameSource({**tables, "events": events}), watched, LAST_DAY, IN_PROCESS)
    assert found["calibration"]["usable"] == 1
    page = render_dossier(found, Masking(5))
    assert "not calibrated" in page and "check its codes" in page


@pytest.mark.parametrize("people", [3, 10, 40])
@pytest.mark.parametrize(
    "written",
    [
        design(),
        design(1, "forever"),
        design(0, "end+7"),
        design(kind="scri", windows=[CONTROL]),
        design(outcome=["none"]),
    ],
    ids=["fixed", "forever", "end", "scri", "no cases"],
)
def test_sparse_data_give_strict_json_and_a_page(people, written):
    source = FrameSource(drawn(people=people, events_each=1, effect=30))
    found = build_dossier(source, monitor(written), LAST_DAY, IN_PROCESS)
    page = render_dossier(
        json.loads(json.dumps(found, allow_nan=False, sort_keys=True)), Masking(5)
    )
    assert not re.search(r"internal error|\bnan\b|\bNone\b|\binf\b", page)


def test_small_counts_leave_no_trace_on_the_page(content):
    def page(hidden):
        changed = copy.deepcopy(content)
        counts, zero = changed["histogram"]["events"], -changed["histogram"]["first_day"]
        counts[:] = [20] * len(counts)
        counts[0] = hidden
        counts[zero : zero + 2] = 50 - hidden, hidden  # the window's total stays the same
        rows = {row["key"]: row for row in changed["attrition"]}
        rows["event_records"]["count"] = changed["events"] + hidden
        rows["events_same_day"]["count"] = changed["estimates"][0]["events"] = hidden
        return render_dossier(changed, Masking(5)), masked_content(changed, Masking(5))

    assert page(1) == page(4) != page(5)
    assert "&lt;5 events" in page(1)[0]


def test_the_page_is_self_contained_and_users_text_stays_text(content):
    hostile = "<script>$x$</script>"
    changed = {**content, "about": {**content["about"], "name": hostile, "description": hostile}}
    page = render_dossier(changed, Masking(5), back_link='/m?"x')
    assert "<script" not in page and "&lt;script&gt;$x$" in page
    assert re.findall(r'(?:href|src)="([^"]*)"|url\(|@import', page) == ["data:,", "/m?&#34;x"]


def test_rendering_is_thread_safe_and_leaves_the_content_alone(content):
    before = copy.deepcopy(content)
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(render_dossier, 8 * [content], 8 * [Masking(5)]))) == 1
    assert content == before


def test_a_dossier_stored_by_the_first_release_still_renders():
    stored = json.loads((Path(__file__).parent / "stored_format_1.json").read_text("utf-8"))
    page = render_dossier(stored, Masking(5))
    assert stored["headline"] in page and stored["calibration"]["summary"] in page


def test_a_later_format_asks_for_an_upgrade(content):
    with pytest.raises(StoreError, match="upgrade"):
        render_dossier({**content, "format": 2}, EXACT)
