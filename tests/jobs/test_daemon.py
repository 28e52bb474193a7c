"""`surveil run` as a process, on PostgreSQL and a real SMTP server."""

import re
import signal
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from jobs.daemon import Backoff
from tests.support.mail import text_of
from tests.support.postgres import PostgresServer
from tests.support.proxy import Proxy
from tests.support.site import COMMAND, Site, monitor, wait_for

pytestmark = pytest.mark.long

DECISIONS = ["No signal: safe (SPRT)", "Signal: harm (HARM after VAX)"]


def decisions(site):
    return [subject for subject in site.mail.subjects if "ignal: " in subject]


def passes(daemon, count=2):
    """Wait until the looks and the delivery have each run this many more times."""
    for task in ("looks", "delivery") * count:
        line = re.compile(rf'success_timestamp_seconds{{task="{task}"}} (.*)')
        before = line.findall(daemon.get("/metrics")[1])
        wait_for(lambda: line.findall(daemon.get("/metrics")[1]) != before)  # noqa: B023


def test_it_signals_serves_metrics_and_repeats_nothing_after_a_restart(postgres_site):
    site = postgres_site.configure(monitor=[monitor(), monitor("safe")])
    with site.daemon() as daemon:
        wait_for(lambda: len(site.mail.messages) == 2)
        assert site.mail.subjects == DECISIONS
        assert "(95% CI" in text_of(site.mail.only("Signal")).partition("Bias checks, on")[2]
        metrics = daemon.get("/metrics")[1]
        assert 'surveil_open_signals{monitor="harm",test="sprt"} 1.0' in metrics
        assert 'surveil_test_state{monitor="safe",state="no_signal",test="sprt"} 1.0' in metrics
        assert [daemon.get(path)[0] for path in ("/healthz", "/readyz", "/")] == [200] * 3
        assert daemon.stop() == 0
        assert daemon.events("stopped") and "patient-" not in daemon.log
    before = site.looks()
    with site.daemon() as daemon:
        passes(daemon)
        assert not daemon.events("looks recorded")
    assert (site.looks(), site.mail.subjects) == (before, DECISIONS)


def test_a_sender_killed_mid_message_is_covered_by_a_replica(postgres_site):
    site = postgres_site.configure(monitor=[monitor("safe")])
    site.mail.delay = 30
    with site.daemon():
        wait_for(lambda: site.mail.offered)
    site.mail.delay = 0
    assert site.json("once")["alerts_sent"] == 1
    first, second = site.mail.offered
    assert first["Message-ID"] == second["Message-ID"]


def test_a_reload_applies_a_good_file_and_refuses_a_bad_one(site):
    site.configure(monitor=[monitor("safe")], service={"poll_seconds": 600})
    with site.daemon() as daemon:
        wait_for(lambda: site.mail.messages)
        for count, bad in enumerate(
            (monitor("safe", intervall="x"), monitor("safe", lag_days=9)), 1
        ):
            site.configure(monitor=[bad])
            daemon.process.send_signal(signal.SIGHUP)
            wait_for(lambda: daemon.log.count("old configuration stays in force") == count)  # noqa: B023
        assert "lag_days was 10, now 9" in daemon.get("/")[1]
        assert "surveil_config_reload_failed 1.0" in daemon.get("/metrics")[1]

        site.configure(monitor=[monitor()])
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: decisions(site) == DECISIONS)
        assert "surveil_config_reload_failed 0.0" in daemon.get("/metrics")[1]
        assert site.status("safe")["state"] == "retired"
        assert daemon.get("/monitors/safe")[0] == 200


def test_outages_of_store_source_and_relay_are_survived(tmp_path, mail, postgres_server):
    with PostgresServer() as store, Proxy(postgres_server.port) as route:
        source = postgres_server.new_database()
        site = Site(tmp_path, mail, source, store.new_database())
        through_proxy = source.replace(str(postgres_server.port), str(route.port))
        site.configure(
            source={"url": through_proxy, "timeout_seconds": 2},
            monitor=[monitor(), monitor("safe")],
        )
        store.stop()
        route.silent = True
        with site.daemon() as daemon:
            assert [daemon.get(path)[0] for path in ("/healthz", "/readyz", "/")] == [200, 503, 503]
            assert "surveil_store_up 0.0" in daemon.get("/metrics")[1]
            store.start()
            wait_for(lambda: mail.messages)
            assert site.looks() == []
            mail.stop()
            route.silent = False
            wait_for(lambda: daemon.events("alert not sent"))
            store.stop()
            wait_for(lambda: daemon.get("/readyz")[0] == 503)
            store.start()
            mail.start()
            wait_for(lambda: decisions(site) == DECISIONS)
            wait_for(lambda: not site.json("alerts", "list", "--unsent"))
            passes(daemon)
        for heading in ("Not working", "Recovered"):
            told = " ".join(subject for subject in mail.subjects if subject.startswith(heading))
            assert (told.count("harm"), told.count("safe")) == (1, 1)
        assert site.json("verify")["ok"]


def test_a_store_that_falls_silent_times_out_and_comes_back(postgres_site, postgres_server):
    with Proxy(postgres_server.port) as route:
        url = postgres_site.store_url.replace(str(postgres_server.port), str(route.port))
        postgres_site.configure(store={"url": url, "timeout_seconds": 0.5})
        with postgres_site.service() as service:
            with service.store.reading():
                pass
            route.silent = True
            with pytest.raises(Exception, match="no answer in 1 seconds"), service.store.reading():
                pass
            route.silent = False
            with service.store.reading() as connection:
                assert connection.exec_driver_sql("SELECT 1").scalar() == 1


def test_the_heartbeat_is_pinged_only_after_a_good_pass(site):
    pings = []

    class Listener(BaseHTTPRequestHandler):
        def do_GET(self):
            pings.append(self.path)
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/key"
        site.configure(service={"heartbeat_url": url}, monitor=[monitor("safe")]).once("2020-01-15")
        site.in_source("DROP TABLE events")
        assert site.run("once").status != 0
        server.shutdown()
    assert pings == ["/key"]


def test_a_port_in_use_is_named(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        command = [*COMMAND, "run", "-c", site.configure(web={"listen": listen}).path]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, f"cannot listen on {listen}" in done.stderr) == (1, True)


def test_a_failing_monitor_rests_longer_each_time(monkeypatch):
    clock, tried, backoff = [0], [], Backoff()
    monkeypatch.setattr("jobs.daemon.time", type("Time", (), {"monotonic": lambda: clock[0]}))
    for clock[0] in range(0, 200, 10):
        attempted = set() if backoff.resting("m") else {"m"}
        tried += [clock[0]] * len(attempted)
        backoff.note_pass(clock[0], attempted, poll_seconds=10)
    assert tried == [0, 10, 20, 40, 80, 160]
