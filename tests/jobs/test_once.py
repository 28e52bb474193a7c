import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from surveillance import sources
from surveillance.errors import FitError
from surveillance.sequential import replay
from surveillance.series import kind
from tests.support.command import surveil
from tests.support.mail import text_of
from tests.support.network import take_looks
from tests.support.site import COMMAND, Site, monitor


@pytest.mark.long
def test_a_catch_up_equals_looks_taken_one_by_one(site, tmp_path_factory, monkeypatch):
    for year in (2019, 2020, 2021, 2022):
        for month in ("01", "07") if year < 2022 else ("01",):
            site.once(f"{year}-{month}-11")
    monkeypatch.setattr(kind, "LOOKS_PER_READ", 4)
    at_once = Site(tmp_path_factory.mktemp("other"))
    assert at_once.once()["looks"] == 6
    assert at_once.looks() == site.looks()
    assert at_once.once()["looks"] == 0


def test_a_look_is_due_after_its_lag_and_not_before(site):
    assert site.once("2019-07-10")["looks"] == 0
    assert site.once("2019-07-11")["looks"] == 1


@pytest.mark.parametrize("as_of", [(datetime.now(UTC) + timedelta(2)).date(), "yesterday"])
def test_a_future_or_unreadable_day_is_refused(site, as_of):
    ran = site.run("once", "--as-of", as_of)
    assert (ran.status, "--as-of" in ran.err) == (2, True)
    assert not (site.folder / "store.sqlite").exists()


def test_too_many_looks_are_refused_at_once(site):
    ran = site.configure(monitor=[monitor(start="1900-01-01", interval="1 day")]).run("once")
    assert (ran.status, "beyond the limit of 20,000" in ran.err) == (2, True)


@pytest.mark.long
def test_a_bad_record_fails_only_the_monitor_that_reads_it(site):
    site.in_source("INSERT INTO exposures VALUES ('patient-00000', 'OTHER', 'last spring')")
    other = monitor("other", "HARM")
    other["design"]["exposure"][0]["codes"] = ["OTHER"]
    ran = site.configure(monitor=[other, monitor(), monitor("safe")]).run(
        "once", "--as-of", "2022-01-15"
    )
    assert ran.status == 1
    assert (
        "exposures" in ran.err and "start_date" in ran.err and "patient-" not in ran.err + ran.out
    )
    assert [len(site.looks(name)) for name in ("other", "harm", "safe")] == [0, 6, 6]
    assert site.status("other")["state"] == "failing"
    assert site.configure(monitor=[other]).run("once").status == 2


@pytest.mark.parametrize("problem", [FitError("no convergence"), KeyError("patient-00007")])
@pytest.mark.long
def test_a_failed_look_keeps_the_earlier_ones_and_is_not_skipped(site, monkeypatch, problem):
    def failing(records, monitor, interval, reading, take_look=replay.take_look):
        if interval.number == 3:
            raise problem
        return take_look(records, monitor, interval, reading)

    with monkeypatch.context() as patch:
        patch.setattr(replay, "take_look", failing)
        ran = site.run("once", "--as-of", "2022-01-15")
    assert (ran.status, len(site.looks())) == (1, 2)
    assert "patient-" not in ran.err + text_of(site.mail.only("Not working"))
    assert site.once()["looks"] == 4


@pytest.mark.long
def test_monitors_share_reads_and_get_the_same_looks(site, tmp_path_factory, monkeypatch):
    reads = []

    def counting(settings, open_source=sources.open_source):
        source = open_source(settings)
        read = source.read
        source.read = lambda request: reads.append(request) or read(request)
        return source

    monkeypatch.setattr(sources, "open_source", counting)
    site.in_source("UPDATE exposures SET code = 'VAX2' WHERE person_id LIKE '%0'")
    second = monitor("second", "HARM")
    second["design"]["exposure"][0]["codes"] = ["VAX2"]
    take_looks(site.configure(monitor=[monitor(), second]))
    assert [request.exposure for request in reads if not request.doses_only] == [("VAX", "VAX2")]
    # Monitors take their turns in random order, so that replicas share the work.
    assert sorted(one.exposure for one in reads if one.doses_only) == [("VAX",), ("VAX2",)]
    shared = site.looks("second")
    site.configure(monitor=[second], store={"url": "sqlite:///alone.sqlite"}).once()
    assert site.looks("second") == shared


def test_a_code_that_matches_nothing_never_looks_safe(site):
    ran = site.configure(monitor=[monitor(outcome="harm")]).run("once", "--as-of", "2022-01-15")
    assert (ran.status, "HARM" in ran.err) == (0, True)
    assert "No usable data" in ran.out
    assert {look["sprt"]["increment"] for look in site.looks()} == {0.0}


@pytest.mark.long
def test_several_at_the_same_moment_on_an_empty_store(any_site):
    site = any_site.configure(monitor=[monitor(interval="1 month"), monitor("safe")])
    command = [*COMMAND, "once", "--as-of", "2022-01-15", "--json", "-c", site.path]
    running = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(3)]
    results = [json.loads(one.communicate(timeout=120)[0]) for one in running]
    assert [one.returncode for one in running] == [0, 0, 0]
    assert sum(result["looks"] for result in results) == 36 + 6
    assert site.mail.subjects == ["No signal: safe (SPRT)", "Signal: harm (HARM after VAX)"]
    assert site.json("verify")["ok"]


def test_check_records_and_sends_nothing(site):
    found = site.json("check")
    assert [found[part]["ok"] for part in ("source", "store", "email")] == [True] * 3
    assert not list(site.folder.glob("store*")) and not site.mail.offered
    site.mail.stop()
    ran = site.run("check")
    assert (ran.status, "mail relay" in ran.err) == (1, True)


def test_check_gives_advice_that_only_the_data_show(site):
    assert site.json("check")["advice"] == {}
    site.in_source("UPDATE persons SET birth_date = '2018-12-01'")
    assert "mostly infants" in site.run("check").out


def test_check_takes_a_study_file_and_fit_explains_a_configuration(site):
    assert "surveil report MONITOR" in surveil("fit", site.path).err
    site.settings = {"source": site.settings["source"], "design": monitor()["design"]}
    assert site.configure().json("check")["survey"]["designs"]["the study"]["cases"] == 720


def test_a_new_store_needs_a_monitor(site):
    ran = site.configure(monitor=[]).run("once")
    assert (ran.status, "no [[monitor]]" in ran.err) == (2, True)


def test_status_lists_a_monitor_that_has_not_run(site):
    assert list(site.status()["conditions"]) == ["overdue", "not_started"]


def test_a_monitor_that_cannot_be_calibrated_holds_up_no_other(site):
    calibrated = monitor("safe", cusum={"relative_incidence": 3, "false_alarm_years": 20})
    ran = site.configure(monitor=[calibrated, monitor()]).run("once", "--as-of", "2020-01-15")
    assert (ran.status, "assumptions" in ran.err) == (1, True)
    assert (site.status("safe")["state"], len(site.looks())) == ("failing", 2)


def test_tables_show_users_text_as_it_is(site):
    site.configure(monitor=[monitor("[red]x[/blue]", "HARM")]).once()
    assert "[red]x[/blue]" in site.run("status").out
    assert "2019-01-01 to 2019-06-30" in site.run("looks", "[red]x[/blue]").out
    assert "did you mean" in site.run("looks", "[red]x").err


@pytest.mark.parametrize("arguments", [["--help"], ["status"]])
@pytest.mark.long
def test_quick_commands_load_neither_scipy_nor_matplotlib(site, arguments):
    site.once()
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, cwd=site.folder, capture_output=True, text=True, check=True)
    assert " typer" in done.stderr
    assert " scipy" not in done.stderr and " matplotlib" not in done.stderr
