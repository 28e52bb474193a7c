"""The very pass on which the operators are first told."""

import pytest

from tests.feeds.feed_data import campaign, weekly
from tests.support.site import Site


@pytest.fixture
def site(tmp_path, mail):
    return Site(tmp_path, mail, tables=campaign()).configure(monitor=[weekly()])


def emails_after_each(site, days):
    counts = []
    for day in days:
        site.run("once", "--as-of", day)
        counts.append(len(site.mail.messages))
    return counts


def test_failures_are_told_once_there_are_so_many_in_a_row(site):
    site.configure(service={"failures_before_alert": 2}).in_source("DROP TABLE exposures")
    assert emails_after_each(site, ["2021-01-11"] * 3) == [0, 1, 1]
    assert site.mail.subjects == ["Not working: rare"]


def test_a_waiting_look_is_told_on_the_day_that_it_is_overdue(site):
    site.configure(source={"complete_through": "2021-01-01"})
    assert emails_after_each(site, ["2021-01-12", "2021-01-13"]) == [0, 1]


def test_a_late_load_is_told_once_a_week_is_missing(site):
    site.configure(service={"overdue_days": 30})
    site.in_source("DELETE FROM events WHERE event_date > '2021-01-05'")
    assert emails_after_each(site, ["2021-01-12", "2021-01-13"]) == [0, 1]
    assert site.mail.subjects == ["Not working, data missing: rare"]
