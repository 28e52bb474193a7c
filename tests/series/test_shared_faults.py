"""What many series meet together is said once; and a dry run meets what the real one does."""

from datetime import date, timedelta

import numpy as np
import pytest

from surveillance.feeds.doses import final_lull
from tests.series.test_blindness import START, due, look_starts, population, watching
from tests.support.mail import text_of
from tests.support.site import Site

pytestmark = pytest.mark.long


def many(site):
    """They differ in pace, and so notice in different passes."""
    keys = {"looks": "cumulative", "baseline_days": 182}
    each = [
        {**watching(kind, **more)["monitor"][0], "name": f"{kind}-{weeks}-{len(more)}"}
        | {"interval": f"{weeks} weeks"}
        for kind in ("sccs", "scri")
        for weeks in (2, 4)
        for more in ({}, keys)
    ]
    return site.configure(monitor=each)


def season(site, last):
    day = date.fromisoformat(due(2))
    while day <= date.fromisoformat(due(last)):
        statuses = site.once(str(day))["monitors"]
        day += timedelta(weeks=2)
    return {status["state"] for status in statuses}


@pytest.mark.parametrize(("ending", "state"), [("tail", "monitoring"), ("stop", "no_new_doses")])
def test_the_end_of_a_campaign_is_one_notice_with_its_remedy(tmp_path, mail, ending, state):
    tables = dict(population(is_campaign=True))
    doses = tables["exposures"]
    days = (doses["start_date"].to_numpy().astype("datetime64[D]") - np.datetime64(START)).astype(
        int
    )
    kept = np.exp((60 - days) / (12 if ending == "tail" else 1))
    tables["exposures"] = doses[np.random.default_rng(1).random(len(days)) < kept]
    site = many(Site(tmp_path, mail, tables=tables))
    assert season(site, 7) == {state}
    [told] = mail.messages
    assert told["Subject"] == "Has the campaign ended?" and "surveil accept" in text_of(told)
    assert text_of(told).count("Doses of VAX") == 1
    site.json("accept", "--why", "The campaign has ended")
    assert {one["state"] for one in site.once(due(8))["monitors"]} == {"monitoring"}
    assert len(mail.messages) == 1


@pytest.mark.parametrize(("a_day_before", "is_routine"), [(0, False), (40, True)])
def test_half_a_year_at_one_pace_is_a_campaign_if_it_had_a_beginning(a_day_before, is_routine):
    lull = final_lull(np.repeat([a_day_before, 40, 0], [182, 182, 28]))
    assert (lull.is_abrupt, lull.was_steady) == (True, is_routine)


def test_a_fault_that_many_monitors_share_is_one_email(tmp_path, mail):
    site = many(Site(tmp_path, mail, tables=population(is_campaign=False)))
    site.in_source(f"UPDATE events SET person_id = 'x' WHERE event_date >= '{look_starts(4)}'")
    assert season(site, 6) == {"data_warning"}
    [told] = mail.messages
    assert text_of(told).count("belong to nobody") == 1


def test_a_dry_run_and_check_give_the_warnings_that_the_real_run_freezes(tmp_path, mail):
    site = Site(tmp_path, mail, tables=population(is_campaign=False)).configure(**watching())
    site.once(due(2))
    site.in_source(
        "INSERT INTO events SELECT person_id, code, NULL FROM events LIMIT 300",
        f"UPDATE events SET code = 'NEW' WHERE code = 'ILL' AND event_date >= '{look_starts(4)}'",
    )
    before = site.json("verify")
    tried = site.run("once", "--dry-run", "--as-of", due(5)).err
    checked = site.run("check").err
    assert (site.json("verify"), mail.messages) == (before, [])
    site.once(due(5))
    frozen = {text for look in site.looks("watch") for text in look["data_warnings"]}
    assert len(frozen) == 4 and all(text in tried for text in frozen)
    assert "no readable date" in checked and "Has the code changed?" in checked
