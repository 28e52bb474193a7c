"""Looks on 5 million people, 20 million exposures and 5 million events in PostgreSQL.

Each pass is timed whole: reading the source, computing, and recording in a PostgreSQL store.
"""

import time
from contextlib import closing
from datetime import date
from typing import Any, NamedTuple

from benchmarks.national_data import DRUGS, OUTCOMES, monitor, national_database
from benchmarks.timing import best_of, in_own_process
from jobs.looks import take_due_looks
from jobs.service import Service, open_store
from surveillance.feeds.reading import FeedReading
from surveillance.settings.configuration import Configuration
from surveillance.settings.source import SourceSettings
from surveillance.sources import open_source
from surveillance.store import looks, monitors
from tests.support.postgres import PostgresServer

_AFTER_2018, _AFTER_2019 = date(2019, 1, 20), date(2020, 1, 10)
_ALONE_ONE_IN = 21


class Pass(NamedTuple):
    seconds: float
    results: dict[str, list[tuple[int, int, float]]]  # cases, events and CUSUM increment
    cpu_seconds: float


def one_pass(source: str, store_url: str, written: list[dict[str, Any]], as_of: date) -> Pass:
    settings = {"source": {"url": source}, "store": {"url": store_url}, "monitor": written}
    configuration = Configuration.parse(settings, "benchmark")
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=as_of)
        service.register()
        began, cpu_began = time.perf_counter(), time.process_time()
        taken = take_due_looks(service)
        seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
        assert not taken.failures, taken.failures
        with store.reading() as connection:
            results = {
                row.name: [
                    (look.row.cases, look.row.events, look.steps["cusum"].increment)
                    for look in looks.history(connection, row.id)
                ]
                for row in monitors.monitor_rows(connection)
            }
    return Pass(seconds, results, cpu_seconds)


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
    yearly = [monitor(0, 0, "2018-01-01", "1 year")]
    handing, cases = best_of(5, lambda: hand_over(server, url))
    ours = min(one_pass(url, server.new_database(), yearly, _AFTER_2018) for _ in range(5))
    assert ours.results["D0-E0"][0][0] == cases
    fresh, _ = in_own_process(one_pass, url, server.new_database(), yearly, _AFTER_2018)
    idle, _ = in_own_process(one_pass, url, server.new_database(), yearly, date(2018, 1, 1))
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
    pairs = [(drug, outcome) for drug in range(DRUGS) for outcome in range(OUTCOMES)]
    written = [monitor(*pair, "2018-01-01", "1 year") for pair in pairs]
    cost, together = in_own_process(one_pass, url, server.new_database(), written, _AFTER_2018)
    alone = [
        one_pass(url, server.new_database(), [one], _AFTER_2018) for one in written[::_ALONE_ONE_IN]
    ]
    assert all(one.results.items() <= together.results.items() for one in alone)
    one_by_one = sum(one.seconds for one in alone) / len(alone) * len(written)
    return {
        "seconds": round(together.seconds, 1),
        "one_by_one_seconds": round(one_by_one),
        "share_of_the_time": round(together.seconds / one_by_one, 3),
        "peak_megabytes": round(cost.peak_megabytes),
    }


def catch_up(server: PostgresServer, url: str) -> dict[str, Any]:
    def best(interval: str) -> Pass:
        written = [monitor(0, 0, "2015-01-01", interval)]
        return min(one_pass(url, server.new_database(), written, _AFTER_2019) for _ in range(3))

    weekly, whole = best("1 week"), best("260 weeks")
    assert len(weekly.results["D0-E0"]) == 260
    assert sum(look[1] for look in weekly.results["D0-E0"]) == whole.results["D0-E0"][0][1]
    return {
        "events": whole.results["D0-E0"][0][1],
        "seconds": round(weekly.seconds, 2),
        "one_look_seconds": round(whole.seconds, 2),
        "times_as_long": round(weekly.seconds / whole.seconds, 2),
    }


def run() -> dict[str, Any]:
    with national_database() as (server, url):
        return {part.__name__: part(server, url) for part in (one_look, many_monitors, catch_up)}
