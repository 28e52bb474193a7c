import stat

import pandas as pd
import pytest

from surveillance.sources.sql.concept_names import concept_names
from tests.support.databases import load_frames
from tests.support.mail import text_of
from tests.support.review import listed_cases, review_cases, send_back
from tests.support.site import monitor
from tests.support.web import client_of


def move(site, signal, state, *flags):
    return site.run("signal", "set", signal, state, "--why", "because", "--by", "team", *flags)


def states(site):
    return [(s["finding"], s["state"], s["verdict"]) for s in site.json("signal", "list", "--all")]


def test_the_signals_of_two_tests_are_shown_and_moved_together(any_site):
    site = any_site
    site.once("2019-07-15")
    assert site.run("signal", "list").out.count("harm") == 1
    with client_of(site) as client:
        assert client.get("/monitors/harm").text.count("Review this signal") == 1
    move(site, 2, "refuted")
    site.json("signal", "comment", 1, "--why", "agreed", "--by", "other")
    move(site, 1, "closed")
    assert states(site) == [(1, "closed", "refuted")] * 2
    assert site.run("signal", "show", 2).out.count("because") == 2
    site.once("2020-01-15")
    assert states(site)[2:] == [(1, "detected", None)]
    assert site.json("verify")["ok"]
    site.in_store("UPDATE signal_steps SET kind = 'carried' WHERE kind = 'comment'")
    assert site.run("verify").status == 1


def test_a_script_that_sets_each_signal_in_turn_goes_on_working(site):
    site.once("2019-07-15")
    moves = [(1, "confirmed"), (2, "refuted"), (2, "closed"), (1, "closed")]
    assert [move(site, *one).status for one in moves] == [0] * 4
    assert states(site) == [(1, "closed", "confirmed"), (1, "closed", "refuted")]
    assert "Closed as confirmed" in site.run("signal", "list", "--all").out
    assert "closed for good" in move(site, 1, "under_review").err
    assert site.json("verify")["ok"]


@pytest.mark.long
def test_a_later_crossing_joins_a_review_and_reopens_a_refutation(site):
    late = monitor(cusum={"relative_incidence": 3, "threshold": 45})
    late["maxsprt"] = {"alpha": 1e-6, "max_events": 900, "min_events": 50}
    site.configure(monitor=[late]).once("2019-07-15")
    move(site, 1, "under_review")
    site.once("2020-07-15")
    assert states(site) == [(1, "under_review", None)] * 2
    move(site, 1, "refuted")
    site.once()
    assert states(site) == [(1, "refuted", "refuted")] * 2 + [(1, "detected", None)]


@pytest.mark.long
def test_the_list_holds_the_cases_of_the_dossier_and_the_store_none_of_them(any_site):
    site = any_site
    site.once("2019-07-15")
    cases, first = listed_cases(site), site.json("report", "harm", "--look", 1)
    assert stat.S_IMODE((site.folder / "cases.csv").stat().st_mode) == 0o600
    truth = site.tables["events"].merge(site.tables["exposures"], on="person_id")
    truth = truth[(truth.code_x == "HARM") & (truth.event_date <= "2019-06-30")]
    days = (pd.to_datetime(truth.event_date) - pd.to_datetime(truth.start_date)).dt.days
    exposed = truth.start_date.between("2018-12-04", "2019-06-29")
    assert list(zip(cases.person_id, cases.days_since_exposure.astype(int), strict=True)) == list(
        zip(truth.person_id[exposed], days[exposed], strict=True)
    )
    assert (cases.in_window == "yes").sum() == first["estimate"]["events"]
    assert (
        "may hold a review" in site.run("signal", "cases", 1, "-o", site.folder / "cases.csv").err
    )

    again = review_cases(site)
    refuted = cases[cases.index % 10 == 0]
    site.in_source(f"DELETE FROM events WHERE person_id IN {tuple(refuted.person_id)}")
    assert again["estimate"] == site.json("report", "harm", "--look", 1)["estimate"]
    assert again["events"] == first["events"] - len(refuted)
    shown = site.json("signal", "show", 1)
    assert [step["kind"] for step in shown["steps"]] == [None, "cases", "cases", "dossier"]
    assert shown["dossier"]["headline"] != shown["reviewed_dossier"]["headline"]
    with client_of(site) as client:
        assert "/signals/1/dossiers/4" in client.get("/signals/2").text
        assert "that chart review confirmed" in client.get("/signals/1/dossiers/4").text
    stored = b"".join(path.read_bytes() for path in site.folder.glob("store.sqlite*"))
    assert b"patient-" not in stored and cases.case[0][-16:].encode() not in stored
    assert site.json("verify")["ok"]


@pytest.mark.long
def test_a_review_that_is_partial_or_mangled_is_not_taken_silently(site):
    site.once("2019-07-15")
    cases = listed_cases(site).assign(person_id="mangled", event_date="01/02/03")
    cases["confirmed"] = cases.in_window.map({"yes": "Yes", "no": ""})
    assert "have no yes or no" in send_back(site, cases).err
    assert "row 2: confirmed must be" in send_back(site, cases.assign(confirmed="patient-7")).err
    assert "column case was changed" in send_back(site, cases.assign(case="7")).err
    foreign = cases.assign(case="L1-" + "0" * 16, confirmed="no")
    assert "is it another's" in send_back(site, foreign).err
    dropped = send_back(site, cases, "--unreviewed", "drop")
    assert "not reviewed alike" in dropped.err and "uneven" in dropped.json()["headline"]
    kept = send_back(site, cases, "--unreviewed", "keep").json()
    assert kept["estimate"] == site.json("report", "harm", "--look", 1)["estimate"]


@pytest.mark.long
def test_a_review_carries_over_to_later_looks_unless_the_identifiers_have_changed(site):
    site.once("2019-07-15")
    first, earlier = review_cases(site), site.folder / "reviewed.csv"
    site.once("2020-07-15")
    assert "The window has gained" in site.run("signal", "show", 1).out
    later = site.json("signal", "cases", 1, "-o", site.folder / "a.csv", "--carry-over", earlier)
    cases, answered = (pd.read_csv(path, dtype=str) for path in (later["file"], earlier))
    assert later["look"] == 3 and later["carried_over"] == len(answered) < len(cases) / 2
    refuted = (set(some.person_id[some.confirmed == "no"]) for some in (cases, answered))
    assert next(refuted) == next(refuted)
    kept = send_back(site, answered, "--unreviewed", "keep").json()
    lost = site.json("report", "harm", "--look", 1)["events"] - first["events"]
    assert kept["events"] == site.json("report", "harm", "--look", 3)["events"] - lost

    site.in_source(
        *(f"UPDATE {table} SET person_id = 'new-' || person_id" for table in site.tables)
    )
    again = site.run("signal", "cases", 1, "-o", site.folder / "b.csv", "--carry-over", earlier)
    for refused in (again, send_back(site, answered, "--unreviewed", "keep")):
        assert refused.status == 2 and "identifiers have changed" in refused.err


@pytest.mark.long
@pytest.mark.parametrize("kind", ["sccs", "scri", "concurrent"])
def test_a_refuted_event_is_not_replaced_by_a_later_record_of_its_episode(site, kind):
    site.in_source(
        "INSERT INTO events SELECT person_id, code, date(event_date, '+1 day') FROM events"
    )
    written = monitor(design={"kind": kind, "episode_gap_days": 30}, interval="1 year")
    control = {"name": "later", "from": 29, "to": 150, "control": True}
    written["design"]["exposure"][0]["windows"] += [control] * (kind != "sccs")
    site.configure(monitor=[written]).once()
    look = site.status()["looks"]
    cases, first = listed_cases(site), site.json("report", "harm", "--look", look)
    refuted = (cases.index % 10 == 0) & (cases.in_window == "yes")
    assert (cases.in_window == "yes").sum() == first["estimate"]["events"]
    assert review_cases(site)["estimate"]["events"] == first["estimate"]["events"] - refuted.sum()


@pytest.mark.long
def test_omop_concepts_are_called_by_their_names(site):
    tables = site.tables
    born = pd.to_datetime(tables["persons"].birth_date).dt
    parts = {"year_of_birth": born.year, "month_of_birth": born.month, "day_of_birth": born.day}
    cdm = {
        "person": tables["persons"][["person_id"]].assign(gender_concept_id=0, **parts),
        "observation_period": tables["observation_periods"].set_axis(
            ["person_id", "observation_period_start_date", "observation_period_end_date"], axis=1
        ),
        "drug_exposure": tables["exposures"]
        .assign(code=10, end=None)
        .set_axis(
            ["person_id", "drug_concept_id", "drug_exposure_start_date", "drug_exposure_end_date"],
            axis=1,
        ),
        "condition_occurrence": tables["events"]
        .assign(code=tables["events"].code.map({"HARM": 20, "SAFE": 21}))
        .set_axis(["person_id", "condition_concept_id", "condition_start_date"], axis=1),
        "concept_ancestor": pd.DataFrame(
            {"ancestor_concept_id": [10], "descendant_concept_id": 10}
        ),
        "concept": pd.DataFrame({"concept_id": [10, 20], "concept_name": ["Lark", "Myocarditis"]}),
    }
    load_frames(cdm, site.source_url)
    written = monitor(outcome="20")
    written["design"]["exposure"][0]["codes"] = ["10"]
    site.configure(source={"layout": "omop", "tables": {"death": ""}}, monitor=[written])
    site.once("2019-07-15")
    asked = "Is Myocarditis more frequent from day 1 to day 28 of Lark"
    assert asked in text_of(site.mail.only("Signal: Myocarditis after Lark"))
    with client_of(site) as client:
        assert asked in client.get("/monitors/harm").text
        assert asked in client.get("/monitors/harm/dossiers/1").text
    with site.configure(source={"tables": {"death": "", "events": "cohort"}}).service() as service:
        codes = [("events", "20"), ("exposures", "10")]
        assert concept_names(service.configuration.source, codes) == {("exposures", "10"): "Lark"}
