import gc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import coverage
import psutil
import psycopg
import pytest

from jobs.delivery import deliver
from jobs.looks import take_due_looks
from jobs.watchdog import keep_watch
from tests.support.site import Site, monitor, population

pytestmark = pytest.mark.long


@pytest.fixture
def without_coverage():
    """Measuring coverage keeps objects of its own, which would count as a leak."""
    if measuring := coverage.Coverage.current():
        measuring.stop()
    yield
    if measuring:
        measuring.start()


@pytest.mark.usefixtures("without_coverage")
def test_ten_years_of_weekly_looks_leave_memory_and_connections_flat(
    tmp_path, mail, postgres_server
):
    urls = postgres_server.new_database(), postgres_server.new_database()
    site = Site(tmp_path, mail, *urls, tables=population(years=11, cases_a_year=100))
    weekly = monitor("safe", interval="1 week", lag_days=0, design={"study_end": None})
    # It decides early, so that the mail code is loaded before the first measurement.
    weekly["sprt"] = {"relative_incidence": 3, "alpha": 0.001, "beta": 0.6}
    site.configure(monitor=[weekly])
    clock, process = [datetime(2019, 1, 1, 6, tzinfo=UTC)], psutil.Process()

    def live(service, weeks):
        for _ in range(weeks):
            clock[0] += timedelta(weeks=1)
            assert take_due_looks(service).looks == 1
            keep_watch(service)
            deliver(service)
        mail.messages.clear()
        mail.offered.clear()
        gc.collect()
        with psycopg.connect(postgres_server.url("postgres")) as admin:
            names = [url.rpartition("/")[2] for url in urls]
            query = (
                "SELECT count(*) FROM pg_stat_activity WHERE datname = ANY(%s) AND state = 'idle'"
            )
            [connections] = admin.execute(query, [names]).fetchone()
        return connections, process.num_fds(), len(gc.get_objects()), process.memory_info().rss

    with site.service(now=lambda: clock[0]) as service:
        service.register()
        early, late = live(service, 104), live(service, 418)
    print("connections, files, objects, bytes after 2 and 10 years:", early, late)
    assert len(site.looks("safe")) == 522
    assert late[0] <= 2 and late[1] <= early[1] + 2
    assert late[2] - early[2] < 418
    assert late[3] - early[3] < 15e6


@pytest.mark.parametrize("zone", ["Europe/London", "Pacific/Auckland", "America/Los_Angeles"])
def test_clock_changes_neither_skip_nor_double_a_look(site, zone):
    site.configure(monitor=[monitor("safe", start="2020-02-27", interval="1 day", lag_days=0)])
    clock, taken_at = [datetime(2020, 2, 27, tzinfo=UTC)], []
    with site.service(now=lambda: clock[0].astimezone(ZoneInfo(zone))) as service:
        service.register()
        for day in range(1, 42):
            for seconds in (-1, 0):
                clock[0] = datetime(2020, 2, 27, tzinfo=UTC) + timedelta(day, seconds)
                taken_at += [(day, seconds)] * take_due_looks(service).looks
    assert taken_at == [(day, 0) for day in range(1, 42)]
    assert site.looks("safe")[2]["start"] == "2020-02-29"
    assert site.json("verify")["ok"]


def test_a_clock_that_jumps_back_repeats_nothing(site):
    assert [site.once(day)["looks"] for day in ("2020-07-15", "2019-07-15", "2020-07-15")] == [
        3,
        0,
        0,
    ]
