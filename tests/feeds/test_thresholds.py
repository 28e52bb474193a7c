"""The least that holds a look or warns of a feed, and the most that does not."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from surveillance.feeds.drops import find_drops
from surveillance.feeds.rises import find_rises
from surveillance.protocol.calendar import Interval
from surveillance.series.scan.data_quality import unknown_codes
from tests.feeds.feed_data import START, campaign, weekly
from tests.support.site import Site


@pytest.mark.parametrize(("silent_days", "is_drop"), [(5, False), (7, True)])
def test_a_silence_must_be_beyond_chance(silent_days, is_drop):
    drops = find_drops(np.repeat([2, 0], [364, silent_days]), 0)
    assert [drop.first for drop in drops] == ([364] if is_drop else [])


@pytest.mark.parametrize(("lost", "is_rise"), [(2, False), (3, True)])
def test_from_no_losses_three_in_a_row_are_a_rise(lost, is_rise):
    day = np.arange(2000 + lost)
    rises = find_rises(day, (day >= 2000).astype(int), np.ones_like(day), 1900, day[-1])
    assert [rise.first for rise in rises] == ([2000] if is_rise else [])


@pytest.mark.parametrize(
    ("unknown", "records", "warns"), [(9, 20, False), (10, 100, False), (10, 99, True)]
)
def test_a_scan_warns_of_ten_unknown_codes_that_are_over_a_tenth(unknown, records, warns):
    counts = {"records_not_in_tree": unknown, "records_followed": records}
    counts |= {"history_not_in_tree": 0, "history_records": 0}
    week = Interval(1, date(2021, 1, 4), date(2021, 1, 10), date(2021, 1, 11))
    assert bool(unknown_codes(counts, week, {})) == warns


def looks_taken(folder, a_day, loaded_through, as_of, **keys):
    """With that many events on every day that was loaded."""
    tables, days = campaign(), np.arange(START, np.datetime64(loaded_through) + 1).repeat(a_day)
    people = np.resize(tables["persons"]["person_id"], len(days))
    tables["events"] = pd.DataFrame(
        {"person_id": people, "code": "OTHER", "event_date": days.astype(str)}
    )
    tables["events"].loc[::20, "code"] = "RARE"
    site = Site(folder, tables=tables).configure(monitor=[weekly(**keys)])
    return site.once(as_of)["monitors"][0]["looks"]


@pytest.mark.parametrize(("a_day", "looks"), [(6, 1), (8, 0)])
def test_a_look_that_lacks_only_a_few_records_of_its_last_day_is_taken(tmp_path, a_day, looks):
    assert looks_taken(tmp_path, a_day, "2021-01-09", "2021-01-25") == looks


@pytest.mark.parametrize(("loaded_through", "looks"), [("2021-01-07", 1), ("2021-01-06", 0)])
def test_late_records_excuse_three_silent_days(tmp_path, loaded_through, looks):
    late = {"looks": "cumulative", "delay": {"mean_days": 10}}
    assert looks_taken(tmp_path, 20, loaded_through, "2021-01-11", **late) == looks
