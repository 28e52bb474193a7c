"""`[[scan]]` through the commands, the store, the mail and the pages."""

import re
import sqlite3
import tomllib
import zlib
from contextlib import closing
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from jobs.delivery import deliver
from jobs.demo.scenario import demo_monitors, demo_tables
from jobs.looks import take_due_looks
from jobs.verify import verify_series
from surveillance.protocol.scan import SequentialScan
from surveillance.scanning import null_days
from surveillance.scanning.follow_up import ScanRequest
from surveillance.scanning.sequence import ScanSequence
from surveillance.series.agreement import Mismatch
from surveillance.series.scan.data_quality import has_too_few
from surveillance.sources.frames import FrameSource
from surveillance.sources.scans import ScanReader
from surveillance.store import monitors, outbox
from tests.store.keep_store import SCAN, write_tree
from tests.support.mail import text_of
from tests.support.site import monitor, wait_for
from tests.support.web import client_of

long = pytest.mark.long


def scanning(site, **keys):
    write_tree(site)
    return site.configure(monitor=[], scan=[{**SCAN, "replicates": 199, **keys}])


def subjects(site):
    return [str(message["Subject"]) for message in site.mail.messages]


def verified(site):
    with site.service() as service:
        with service.store.reading() as connection:
            row = monitors.find_monitor(connection, "scan")
        with service.context() as context:
            return verify_series(context, row.id)


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {
        (sample.name.removeprefix("surveil_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_a_cluster_opens_one_signal_that_is_mailed_shown_and_reviewed(any_site):
    site = scanning(any_site)
    assert site.once("2020-07-15")["looks"] == 3
    [signal] = site.json("signal", "list")
    assert signal["test"].startswith("scan: HARM, days ")
    assert subjects(site) == ["Signal: Harm (HARM) after VAX"]
    assert "Extra cases per 100,000 doses" in text_of(site.mail.messages[0])
    site.json("signal", "set", 1, "refuted", "--why", "coding", "--by", "team")
    site.json("signal", "set", 1, "closed", "--why", "done", "--by", "team")
    # Or it would reopen, as it goes on growing.
    site.configure(scan=[{**site.settings["scan"][0], "known": ["HARM"]}])

    assert site.once("2024-01-15")["looks"] == 3
    assert len(site.json("signal", "list", "--all")) == 1
    assert subjects(site)[1:] == ["Scan ended: scan"]
    status = site.status("scan")
    assert (status["state"], status["next_look_due"], status["looks"]) == ("ended", None, 6)
    shown = site.json("signal", "show", 1)
    assert [step["state"] for step in shown["steps"]] == ["detected", "refuted", "closed"]
    assert 2.5 < shown["cluster"]["relative_risk"] < 6
    assert "[[monitor]]" in site.run("signal", "show", 1).out
    assert sum(look["events"] for look in site.looks("scan")) == status["events"]
    assert verified(site).looks_taken == 6
    assert site.run("looks", "scan").out.count("HARM, days") == 1

    with client_of(site) as client:
        pages = ("/", "/?q=scan", "/monitors/scan", "/signals/1", "/api/monitors/scan", "/data")
        for page in (*pages, "/api/monitors/scan/looks", "/api/signals", "/api/monitors"):
            response = client.get(page, follow_redirects=True)
            assert response.status_code == 200 and "patient-" not in response.text
        assert "HARM Harm, days" in client.get("/scans/scan").text
        assert client.get("/monitors/scan/looks.csv").status_code == 404
        found = metrics(client)
    assert (found["scan_clusters", "scan"], found["scan_looks_left", "scan"]) == (1, 0)
    assert found["open_signals", "scan", "scan"] == 0
    assert ("next_look_timestamp_seconds", "scan") not in found


@long
def test_two_clusters_are_reviewed_apart_and_beside_monitors(site):
    site.in_source(
        "UPDATE exposures SET start_date = (SELECT date(event_date, '-70 days') FROM events e "
        "WHERE e.person_id = exposures.person_id) WHERE rowid % 12 = 0"
    )
    scanning(site).configure(monitor=[monitor()], email={"weekly_digest": "monday"})
    site.once("2021-01-15")
    ours = [one for one in site.json("signal", "list") if one["monitor"] == "scan"]
    assert sorted(one["test"][6:10] for one in ours) == ["HARM", "SAFE"]
    site.json("signal", "set", ours[0]["id"], "confirmed", "--why", "real", "--by", "team")
    assert site.json("signal", "show", ours[1]["id"])["state"] == "detected"
    with client_of(site) as client:
        found = metrics(client)
        assert client.get("/scans/harm").status_code == 404
    assert [found[name, "scan", "scan"] for name in ("open_signals", "unattended_signals")] == [
        2,
        1,
    ]
    assert any(
        subject.startswith("Weekly digest: 2 monitors, 2 with") for subject in subjects(site)
    )


@long
def test_looks_are_the_same_taken_together_or_apart_and_hold_no_person(site, tmp_path):
    scanning(site, condition_on="node-and-time").once("2020-07-15")
    together = site.looks("scan")
    site.configure(store={"url": f"sqlite:///{tmp_path}/other.sqlite"})
    for day in ("2019-07-01", "2020-01-15", "2020-01-15", "2020-07-15"):
        site.once(day)
    assert site.looks("scan") == together
    with closing(sqlite3.connect(tmp_path / "other.sqlite")) as store:
        assert "patient-" not in "".join(store.iterdump())
        for (frozen,) in store.execute("SELECT frozen_table FROM looks"):
            assert not any(
                word in zlib.decompress(frozen) for word in (b"patient", b"2019", b"2020")
            )


@long
def test_a_look_its_signal_and_its_mail_commit_together(site, monkeypatch):
    scanning(site)
    add = outbox.add_notices

    def failing(connection, notices, now):
        add(connection, notices, now)
        if any(notice.kind == "decision" for notice in notices):
            raise OSError

    with monkeypatch.context() as patch:
        patch.setattr(outbox, "add_notices", failing)
        assert site.run("once", "--as-of", "2020-07-15").status == 1
    assert site.json("signal", "list") == []
    assert not any(look["scan"]["decision"] == "signal" for look in site.looks("scan"))
    site.once("2020-07-15")
    assert (
        subjects(site).count("Signal: Harm (HARM) after VAX") == 1
        and verified(site).looks_taken == 3
    )


@long
@pytest.mark.parametrize(
    ("change", "says"),
    [
        (
            "UPDATE looks SET frozen_table = (SELECT frozen_table FROM looks WHERE number = 2)",
            "look 1, scan: increment",
        ),
        (
            "UPDATE decisions SET upper_boundary = 99 WHERE look = 2",
            "look 2, scan: upper is recorded as 99",
        ),
        ("UPDATE signals SET test = 'scan: SAFE, days 1–2'", "signal 1 step 1 does not match"),
        ("UPDATE signals SET state = 'closed'", "signal 1: state"),
        (None, "upper is recorded as"),
    ],
)
def test_verify_finds_a_change(site, change, says, monkeypatch):
    scanning(site).once("2020-07-15")
    if change:
        site.in_store(change)
    else:
        words = null_days._words
        monkeypatch.setattr(null_days, "_words", lambda seed, *rest: words([7, *seed], *rest))
    with pytest.raises(Mismatch, match=says):
        verified(site)


@long
@pytest.mark.parametrize(
    ("fault", "state", "subject"),
    [
        ("DELETE FROM events WHERE event_date > '2020-02-01'", "overdue", "Not working, data miss"),
        ("DELETE FROM persons", "failing", "Not working: scan"),
        ("DROP TABLE events", "failing", "Not working: scan"),
        ("UPDATE events SET code = 'NEW' WHERE event_date > '2020'", "data_warning", "Data warn"),
        ("UPDATE exposures SET code = 'NEW' WHERE start_date > '2019-10'", None, None),
    ],
)
def test_a_blind_scan_does_not_look_calm(site, fault, state, subject):
    scanning(site, leave_out=["HARM"], max_looks=3).once("2020-01-15")
    site.in_source(fault.replace("'2020'", "'2020-01-01'"))
    ran = site.run("once", "--as-of", "2020-07-15")
    status = site.status("scan")
    if not state:
        # As at the end of a campaign, which is no fault. It is still said.
        assert "nothing was scanned" in status["warnings"][0] and "nothing was scanned" in ran.err
        return
    assert state in status["conditions"]
    assert any(each.startswith(subject) for each in subjects(site))
    assert state != "data_warning" or "not in the scan's tree" in text_of(site.mail.messages[-1])
    with client_of(site) as client:
        assert metrics(client)["monitor_problem", "scan", state] == 1
        assert "needs attention" in client.get("/").text


@long
def test_it_waits_for_the_source_and_a_wrong_code_is_no_data(site):
    scanning(site, exposure=["vax"]).configure(source={"complete_through": "2019-10-01"})
    assert site.once("2020-01-01")["looks"] == 1
    status = site.status("scan")
    assert {"no_data", "waiting"} <= set(status["conditions"])
    assert "'VAX'" in status["warnings"][0]
    assert any(subject.startswith("Data warning") for subject in subjects(site))


@long
def test_an_operator_can_accept_codes_that_the_tree_lacks(site):
    scanning(site, leave_out=["HARM"]).in_source("UPDATE events SET code = 'X' WHERE rowid % 3 = 0")
    site.once("2020-01-15")
    assert "data_warning" in site.status("scan")["conditions"]
    assert "not in the scan's tree" in site.json("accept", "--why", "local")[0]["accepted"][0]
    site.once("2020-07-15")
    assert "data_warning" not in site.status("scan")["conditions"]
    assert verified(site).looks_taken == 3


def test_too_few_events_for_the_doses():
    earlier = [{"events": 200, "dose_records": 1000}]
    found = [has_too_few({"events": n, "dose_records": 1000}, earlier) for n in (200, 90, 50)]
    assert found == [False, False, True]
    assert not has_too_few({"events": 0, "dose_records": 20}, earlier)


@long
def test_check_and_a_changed_protocol(site):
    checked = scanning(site, replicates=19).json("check")
    assert "events in 3 nodes" in checked["scan scan"]["detail"]
    assert checked["looks"][0]["frozen"] == 6
    assert any("too few for a signal at the first 5 looks" in text for text in checked["warnings"])
    assert site.status("scan")["looks"] == 0
    site.once("2019-07-15")
    refused = scanning(site, replicates=19, days=[1, 60]).run("once")
    assert refused.status == 2 and "days was [1, 90], now [1, 60]" in refused.err
    assert scanning(site, tree="gone.csv", version=2).run("check").status == 2
    assert "shares its name" in site.configure(monitor=[monitor("scan")]).run("check").err


@long
def test_a_second_worker_adds_nothing(site, monkeypatch):
    scanning(site)
    look = ScanSequence.look

    def overtaken(sequence, *arguments):
        monkeypatch.setattr(ScanSequence, "look", look)
        site.once("2020-01-15")
        return look(sequence, *arguments)

    monkeypatch.setattr(ScanSequence, "look", overtaken)
    with site.service(as_of=date(2020, 1, 15)) as service:
        service.register()
        result = take_due_looks(service)
    assert (result.looks, result.failures, verified(site).looks_taken) == (0, {}, 2)


def test_the_mail_of_a_scan_that_has_ended_waits_for_no_further_look(site):
    with scanning(site, max_looks=1).service() as service:
        service.register()
        take_due_looks(service)
        assert deliver(service).sent == 1


@long
def test_the_daemon_scans(site):
    scanning(site, interval="1 year", alpha=0.2).configure(
        source={"complete_through": "2021-12-31"}
    )
    with site.daemon() as daemon:
        wait_for(lambda: any(subject.startswith("Signal: Harm") for subject in subjects(site)))
        assert 'surveil_task_failing{task="scans"} 0.0' in daemon.get("/metrics")[1]
        assert daemon.stop() == 0


@long
@pytest.mark.parametrize("year", [2026, 2029])
def test_the_demo_finds_its_planted_harm_and_nothing_else(year):
    today = date(year, 12, 31)
    scan = SequentialScan.parse(tomllib.loads(demo_monitors(today))["scan"][0], "demo")
    reader, sequence = ScanReader(FrameSource(demo_tables(today)), None, Path()), ScanSequence(scan)
    for number in range(1, scan.calendar.looks_due(today) + 1):
        interval = scan.calendar.interval(number)
        look = sequence.look(reader.gather(ScanRequest.of_look(scan, interval))[0].tally)
        assert not look.signals or interval.due <= date(year, 1, 1)
    assert [node for node, *_ in sequence.signalled] == ["M10.9"]


@long
def test_a_recheck_scans_the_late_records(site):
    late = "FROM events WHERE code = 'HARM'"
    site.in_source(f"CREATE TABLE late AS SELECT * {late}", f"DELETE {late}")
    scanning(site).once("2020-07-15")
    assert site.json("recheck", "scan") == [
        {"monitor": "scan", "looks": 3, "late": 0, "vanished": 0, "differences": []}
    ]
    scanned = site.status("scan")["events"]
    site.in_source("INSERT INTO events SELECT * FROM late")
    [found] = site.json("recheck")
    [difference] = found["differences"]
    assert difference["test"].startswith("scan: HARM, days ") and difference["restated"] == "signal"
    assert "restated" in site.status("scan")["conditions"] and not site.json("signal", "list")
    assert "HARM, days" in text_of(site.mail.only("Restated data"))
    with client_of(site) as client:
        assert client.get("/api/scans/scan").json["restatement"]["late"] == found["late"]
        assert "today&#39;s data give a signal" in client.get("/scans/scan").text
    scanning(site, version=2).once("2020-07-15")
    assert site.status("scan")["events"] == scanned + found["late"]


@long
def test_a_recheck_is_quiet_about_a_cluster_that_only_grew_and_names_one_that_vanished(site):
    late = "FROM events WHERE code = 'HARM' AND rowid % 10 = 1"
    site.in_source(f"CREATE TABLE late AS SELECT * {late}", f"DELETE {late}")
    scanning(site).once("2020-07-15")
    site.in_source("INSERT INTO events SELECT * FROM late")
    [found] = site.json("recheck")
    assert found["late"] and not found["differences"]
    site.in_source("DELETE FROM events WHERE code = 'HARM'")
    [difference] = site.json("recheck")[0]["differences"]
    assert difference["test"].startswith("scan: HARM") and difference["restated"] == "continue"


@long
def test_a_cluster_has_its_cases_and_a_dossier(site):
    scanning(site).once("2020-07-15")
    shown, file = site.json("signal", "show", 1), site.folder / "cases.csv"
    assert "picked this diagnosis" in shown["dossier"]["headline"]
    assert shown["dossier"]["headline"] in text_of(site.mail.only("Signal"))
    listed = site.json("signal", "cases", 1, "-o", file)
    assert [listed[key] for key in ("events", "events_in_window")] == [
        shown["cluster"][key] for key in ("events", "events_in_window")
    ]
    pd.read_csv(file).assign(confirmed="yes").to_csv(file, index=False)
    assert (
        "after chart review" in site.json("signal", "dossier", 1, "--cases", file)["about"]["name"]
    )
    with client_of(site) as client:
        [link] = re.findall(
            r'href="(/monitors/scan/dossiers/[^"]+)"', client.get("/signals/1").text
        )
        assert "the scan counted" in client.get(link).text.lower()
    assert verified(site).looks_taken == 3


@long
def test_a_scan_can_be_withdrawn(site):
    scanning(site, leave_out=["HARM"]).once("2019-07-15")
    site.json("withdraw", "scan", "--why", "wrong tree")
    assert site.status("scan")["state"] == "withdrawn" and verified(site).withdrawn_at
    assert "was withdrawn" in site.run("once").err


@long
def test_a_catch_up_keeps_each_looks_warnings_and_ends_in_one_state(site):
    site.in_source("UPDATE events SET code = 'X' WHERE event_date < '2019-03' AND code = 'SAFE'")
    scanning(site, leave_out=["HARM"], max_looks=3).once("2020-07-15")
    status = site.status("scan")
    assert any(
        text.startswith("look 1: ") and "not in the tree" in text for text in status["warnings"]
    )
    assert "ended" in status["conditions"] and "inconclusive" not in status["conditions"]
    assert status["scan"]["state"] == "no_signal"
