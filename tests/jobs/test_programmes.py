import csv
import io
import re

import openpyxl
import pytest

from surveillance.reporting.programme.standing import ProgrammeStatus
from tests.support.mail import MailServer, text_of
from tests.support.review import programme, two_brands
from tests.support.site import Site, monitor
from tests.support.web import client_of

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("programme")]
HOSTILE = "=1+<b>1</b>"


def by_hand():
    groups = {"all": {}, "young-men": {"subgroup": {"sex": "M"}, "max_age_years": 20}}
    windows = [{"name": "risk", "from": 1, "to": 28}]
    return [
        monitor(
            f"autumn-{brand}-{outcome}-{group}",
            outcome.upper(),
            {**keys, "exposure": [{"name": brand, "codes": [brand.upper()], "windows": windows}]},
            interval="1 year",
            window=f"{brand}.risk",
            sprt=None,
            cusum=programme()["cusum"],
        )
        for brand in ("lark", "wren")
        for outcome in ("harm", "safe")
        for group, keys in groups.items()
    ]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    outcomes = {"harm": {"outcome": ["HARM"]}, "safe": {"outcome": ["SAFE"], "label": HOSTILE}}
    with MailServer() as mail:
        site = Site(tmp_path_factory.mktemp("programme"), mail, tables=two_brands())
        site.configure(monitor=[], programme=[programme(outcomes=outcomes)])
        site.configure(service={"overdue_days": 50_000}).once()
        yield site


def test_its_looks_are_those_of_monitors_by_hand_whose_history_it_takes_over(running, tmp_path):
    site = Site(tmp_path, tables=two_brands()).configure(monitor=by_hand())
    site.once("2021-01-15")
    names = [one["name"] for one in by_hand()]
    assert all(site.looks(name) == running.looks(name)[:2] for name in names)
    site.configure(monitor=[], programme=[programme()])
    assert site.json("once", "--dry-run", "--as-of", "2022-01-15")["changes"] == []
    assert site.once()["looks"] == len(names)
    assert all(site.looks(name) == running.looks(name) for name in names)
    assert site.json("verify")["ok"]


def test_status_leads_with_what_needs_action(running):
    shown = running.run("status").out
    assert shown.startswith("Programme autumn: 8 monitors (open signal 4; monitoring 4)")
    assert "autumn-lark-harm-all" in shown and "autumn-lark-safe-all" not in shown
    assert "autumn-lark-safe-all" in running.run("status", "autumn", "--all").out
    assert len(running.json("status", "autumn-lark-safe-all")) == 1


def test_an_email_names_the_subgroup_and_uses_the_labels(running):
    text = text_of(running.mail.only("Signal: Harm after Lark"))
    assert "Is Harm more frequent from day 1 to day 28 of Lark" in text
    assert "Young men: " in text and "autumn-lark-harm-young-men: CUSUM" in text


def test_the_grid_has_each_cell_and_tells_of_the_other_subgroups(running):
    with client_of(running) as client:
        page = client.get("/programmes/autumn?subgroup=young-men").text
        assert page.count("▲ Open signal") == page.count('aria-label="Monitoring"') == 2
        assert page.count("▲ 2 signals") == 2 and "<b>1</b>" not in page
        estimate = running.status("autumn-wren-harm-young-men")["estimate"]["ri"]
        assert page.count(f"<b>{estimate:.2f}</b>") >= 2  # in the grid, and in the plot
        assert client.get("/programmes/autumn?subgroup=nobody").status_code == 404
        assert client.get("/programmes/spring").status_code == 404
        assert 'href="/programmes/autumn"' in client.get("/").text
        own = running.status("autumn-lark-harm-all")["open_signals"][0]
        assert "/monitors/autumn-lark-harm-young-men" in client.get(f"/signals/{own}").text


def test_a_tab_keeps_its_signals_and_its_problems_apart(running, monkeypatch):
    monkeypatch.setattr(ProgrammeStatus, "problems", lambda *_: 16)
    with client_of(running) as client:
        words = re.sub(r"<[^>]*>", "", client.get("/programmes/autumn").text).split()
    assert "▲ 2 signals, 16 problems" in " ".join(words)


def test_the_report_is_one_file_and_the_spreadsheet_keeps_text_as_text(running, tmp_path):
    for form in ("html", "csv", "xlsx"):
        assert running.run("report", "autumn", "-o", tmp_path / f"r.{form}").status == 0
    page = (tmp_path / "r.html").read_text()
    assert page.count("new in this period") == 2 and page.count('class="matrix"') == 2
    assert "http" not in page and "<b>1</b>" not in page
    rows = list(csv.DictReader(io.StringIO((tmp_path / "r.csv").read_text("utf-8-sig"))))
    exact = running.status(rows[0]["monitor"])
    assert (len(rows), rows[2]["outcome"]) == (8, f"'{HOSTILE}")
    assert (float(rows[0]["estimate"]), int(rows[0]["events"])) == (
        exact["estimate"]["ri"],
        exact["events"],
    )
    cell = openpyxl.load_workbook(tmp_path / "r.xlsx").active["D4"]
    assert (cell.value, cell.data_type) == (HOSTILE, "s")
    with client_of(running) as client:
        assert client.get("/programmes/autumn/report.csv").data == (tmp_path / "r.csv").read_bytes()
        assert client.get("/programmes/autumn/report.html?since=soon").status_code == 400


def test_a_masked_subgroup_does_not_follow_from_the_others(running):
    small = running.status("autumn-lark-safe-young-men")["events_in_window"]
    try:
        rows = running.configure(privacy={"min_cell_count": small + 1}).json("report", "autumn")
    finally:
        running.configure(privacy={"min_cell_count": 5})
    whole, part = (row["events_in_window"] for row in rows[2:4])
    assert part == f"<{small + 1}" and isinstance(whole, str)


def test_a_monitor_that_has_not_run_is_no_blank_in_the_grid(site):
    site.configure(programme=[programme()]).json("migrate")
    with client_of(site) as client:
        assert client.get("/programmes/autumn").text.count('aria-label="Overdue"') == 4


def test_check_says_once_what_repeats(tmp_path):
    written = programme(windows=[{"name": "risk", "from": 0, "to": 28}], start="2017-01-01")
    site = Site(tmp_path, tables=two_brands()).configure(monitor=[], programme=[written])
    ran = site.run("check")
    assert ran.out.count("includes day 0") == ran.out.count("would be registered") == 1
    assert ran.out.index("Advice on autumn (8 monitors)") < ran.out.index("Source:")
    assert ran.err.count("before the events begin") == 1
    assert len(site.json("check")["advice"]) == 8
    site.configure(programme=[programme(exposures={"rook": {"codes": ["ROOK"]}})])
    said = "Warning: autumn (4 monitors): no case has the exposure rook"
    assert said in site.run("check").err


@pytest.mark.parametrize("from_files", [False, True])
def test_check_reports_every_mapping_error_at_once(site, from_files):
    events = site.tables["events"].set_axis(["person_id", "icd", "admitted"], axis=1)
    site.in_source(
        "ALTER TABLE events RENAME code TO icd",
        "ALTER TABLE events RENAME event_date TO admitted",
        "DROP TABLE exposures",
    )
    site.configure(programme=[programme()])
    if from_files:
        for name in ("persons", "observation_periods"):
            site.tables[name].to_csv(site.folder / f"{name}.csv", index=False)
        events.to_csv(site.folder / "events.csv", index=False)
        site.configure(source={"url": None, "files": "."})
    ran = site.run("check")
    assert ran.status == 2
    for words in ("column 'code'", "column 'event_date'", "exposures"):
        assert words in ran.err
    assert from_files or "column 'sex'" in ran.err


def test_plan_finds_the_monitors_without_power(site):
    def assuming(events):
        return {
            "outcome": ["HARM"],
            "assumptions": {"events_per_interval": events, "coverage": 0.8},
        }

    outcomes = {"common": assuming(200), "rare": assuming(2), "unknown": {"outcome": ["NONE"]}}
    site.configure(programme=[programme(outcomes=outcomes, subgroups=None)])
    ran = site.run("plan", "autumn", "--json")
    common, rare, unknown, *_ = ran.json()["monitors"]
    alone = site.json("plan", rare["monitor"], "--ri", 3, "--runs", 100)["tests"]["cusum"]["by_ri"]
    assert common["power"]["value"] > 0.95 and rare["power"] == alone[1]["signal"]
    assert unknown["not_planned"] and "autumn (rare; 2 monitors): would more often miss" in ran.err
    assert "2 cannot be planned, 2 have a power below 50%" in site.run("plan", "autumn").out


def test_plan_takes_a_campaign(site):
    campaign = {"population": 500_000, "events_per_100k": 100, "uptake": [[0, 0], [60, 0.8]]}
    written = programme(
        looks="cumulative",
        baseline_days=365,
        interval="4 weeks",
        cusum=False,
        maxsprt={"alpha": 0.05, "max_expected": 300},
        campaign=campaign,
    )
    ran = site.configure(programme=[written]).run("plan", "autumn", "--json")
    assert {one["expected_in_window"] for one in ran.json()["monitors"]} == {31}
    assert "max_expected is not reached" in ran.err and "state its own" in ran.err
