"""Looks on 5 million people, 20 million exposures and 5 million events in PostgreSQL.

Each pass is timed whole: reading the source, computing, and recording in a PostgreSQL store.
`python -m benchmarks.national PEOPLE` only compares the passes with the last release's.
"""

import json
import sys
from contextlib import closing
from datetime import date
from typing import Any

from benchmarks.national_data import DRUGS, OUTCOMES, monitor, national_database, settings_for
from benchmarks.passes import Pass, against_release, one_pass
from benchmarks.timing import best_of, in_own_process, release
from surveillance.feeds.reading import FeedReading
from surveillance.settings.source import SourceSettings
from surveillance.sources import open_source
from tests.support.postgres import PostgresServer

_AFTER_2018, _AFTER_2019 = date(2019, 1, 20), date(2020, 1, 10)
_ALONE_ONE_IN = 21
_YEARLY = [
    monitor(drug, outcome, "2018-01-01", "1 year")
    for drug in range(DRUGS)
    for outcome in range(OUTCOMES)
]


_HAND_OVER = """
    SELECT array_agg(DISTINCT person_id) AS ids, count(DISTINCT person_id) AS cases FROM events
    WHERE code = 'E0' AND event_date BETWEEN '2018-01-01' AND '2018-12-31' \\gset
    \\echo :cases
    \\o /dev/null
    COPY (SELECT * FROM persons WHERE person_id = ANY(:'ids')) TO STDOUT;
    COPY (SELECT * FROM observation_periods WHERE person_id = ANY(:'ids')) TO STDOUT;
    COPY (SELECT * FROM exposures WHERE code = 'D0' AND person_id = ANY(:'ids')) TO STDOUT;
    COPY (SELECT * FROM events WHERE code = 'E0' AND person_id = ANY(:'ids')) TO STDOUT;
"""


def hand_over(server: PostgresServer, url: str) -> int:
    """Let psql fetch the look's rows and throw them away. Returns the number of cases."""
    return int(server.run("psql", "-q", "-v", "ON_ERROR_STOP=1", url, script=_HAND_OVER))


def read_feeds(url: str) -> None:
    """What a pass reads besides the cases, including the first connection, which they share."""
    with closing(open_source(SourceSettings(url=url))) as source:
        FeedReading(source, _AFTER_2018, (date(2018, 1, 1), date(2018, 12, 31)))


def one_look(server: PostgresServer, url: str) -> dict[str, Any]:
    yearly = _YEARLY[:1]
    handing, cases = best_of(5, lambda: hand_over(server, url))
    ours = min(one_pass(settings_for(url, server, yearly), _AFTER_2018) for _ in range(5))
    assert ours.results["D0-E0"][0][0] == cases
    fresh, _ = in_own_process(one_pass, settings_for(url, server, yearly), _AFTER_2018)
    idle, _ = in_own_process(one_pass, settings_for(url, server, yearly), date(2018, 1, 1))
    return {
        "cases": cases,
        "seconds": round(ours.seconds, 2),
        "feed_seconds": round(best_of(5, lambda: read_feeds(url))[0], 3),
        "postgresql_seconds": round(handing, 2),
        "times_as_long": round(ours.seconds / handing, 2),
        "peak_megabytes": round(fresh.peak_megabytes),
        "idle_megabytes": round(idle.peak_megabytes),
    }


def many_monitors(server: PostgresServer, url: str) -> dict[str, Any]:
    """One by one is timed on every 21st monitor, which covers all outcomes, and scaled up."""
    cost, together = in_own_process(one_pass, settings_for(url, server, _YEARLY), _AFTER_2018)
    alone = [
        one_pass(settings_for(url, server, [one]), _AFTER_2018) for one in _YEARLY[::_ALONE_ONE_IN]
    ]
    assert all(one.results.items() <= together.results.items() for one in alone)
    one_by_one = sum(one.seconds for one in alone) / len(alone) * len(_YEARLY)
    return {
        "seconds": round(together.seconds, 1),
        "one_by_one_seconds": round(one_by_one),
        "share_of_the_time": round(together.seconds / one_by_one, 3),
        "peak_megabytes": round(cost.peak_megabytes),
    }


def catch_up(server: PostgresServer, url: str) -> dict[str, Any]:
    def best(interval: str) -> Pass:
        written = [monitor(0, 0, "2015-01-01", interval)]
        return min(one_pass(settings_for(url, server, written), _AFTER_2019) for _ in range(3))

    weekly, whole = best("1 week"), best("260 weeks")
    assert len(weekly.results["D0-E0"]) == 260
    assert sum(look[1] for look in weekly.results["D0-E0"]) == whole.results["D0-E0"][0][1]
    return {
        "events": whole.results["D0-E0"][0][1],
        "seconds": round(weekly.seconds, 2),
        "one_look_seconds": round(whole.seconds, 2),
        "times_as_long": round(weekly.seconds / whole.seconds, 2),
    }


def beside_release(server: PostgresServer, url: str) -> dict[str, Any]:
    passes = {
        "one_look": (_YEARLY[:1], _AFTER_2018, 3),
        "catch_up": ([monitor(0, 0, "2015-01-01", "1 week")], _AFTER_2019, 2),
        "100_monitors": (_YEARLY[:100], _AFTER_2018, 2),
    }
    with release() as earlier:
        return {
            name: against_release(earlier, server, settings_for(url, server, written), day, repeats)
            for name, (written, day, repeats) in passes.items()
        }


def run() -> dict[str, Any]:
    parts = one_look, many_monitors, catch_up, beside_release
    with national_database() as (server, url):
        return {part.__name__: part(server, url) for part in parts}


if __name__ == "__main__":
    with national_database(int(sys.argv[1])) as database:
        print(json.dumps(beside_release(*database), indent=2))
