import ssl
import threading
from datetime import UTC, date, datetime, timedelta

import pytest
import trustme
from aiosmtpd.smtp import AuthResult

from jobs.delivery import deliver
from jobs.dossiers.pending import make_dossiers
from jobs.looks import take_due_looks
from jobs.once import run_once
from surveillance.series import dossier as dossier_source
from tests.support.mail import MailServer, text_of
from tests.support.site import Site, monitor

AS_OF = date(2022, 1, 15)


def attempt(site):
    return site.run("once", "--as-of", AS_OF)


def test_a_catch_up_sends_one_summary_per_monitor_and_recipient(site):
    everyone = ["a@example.org", "b@example.org"]
    described = monitor(description="<script>x</script> & more")
    site.configure(monitor=[described, monitor("safe")], email={"recipients": everyone}).once()
    assert sorted((m["To"], m["Subject"]) for m in site.mail.messages) == [
        (to, subject)
        for to in everyone
        for subject in ("No signal: safe (SPRT)", "Signal: <script>x</script> & more")
    ]
    message = next(m for m in site.mail.messages if m["Subject"].startswith("Signal"))
    text, html = text_of(message), message.get_body(("html",)).get_content()
    first = site.looks()[0]["sprt"]["statistic"]
    assert f"(to 2019-06-30), with statistic {first:.2f} and boundary 4.60" in text
    for part in (
        "crossings in all",
        "Bias checks",
        "not proof",
        "signal set",
        "/monitors/harm/dossiers/6",
    ):
        assert part in text and part in html
    assert "&lt;script&gt;" in html and "<script>" not in html
    charts = [part for part in message.walk() if part.get_content_type() == "image/png"]
    assert len(charts) == 1
    assert all(f"cid:{chart['Content-ID'][1:-1]}" in html for chart in charts)


@pytest.mark.long
def test_an_alert_that_cannot_be_drawn_still_leaves(site, monkeypatch):
    monkeypatch.setattr("surveillance.reporting.finding.days_chart.render", lambda *_: 1 / 0)
    site.once()
    assert site.mail.subjects == ["Please look: a decision notice on harm"]


def test_a_name_stays_text_in_the_subject(site):
    site.configure(monitor=[monitor("é =?utf-8?q?=0ABcc:_x?= $a$", "SAFE")]).once()
    [message] = site.mail.messages
    assert message["Subject"].startswith("No signal: é") and "\n" not in message["Subject"]
    assert message["Bcc"] is None


@pytest.mark.parametrize("security", ["starttls", "tls"])
@pytest.mark.long
def test_encryption_certificates_and_login(tmp_path, security):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    options = {"tls_context": context} if security == "starttls" else {"ssl_context": context}

    def login(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == b"hunter2", handled=False)

    with MailServer(
        authenticator=login, auth_require_tls=security == "starttls", **options
    ) as mail:
        site = Site(tmp_path, mail).configure(monitor=[monitor("safe")])
        site.configure(email={"security": security, "username": "u", "password": "hunter3"})
        assert "certificate is not trusted" in attempt(site).err
        wrong_host = attempt(site.configure(email={"ca_file": "ca.pem", "host": "localhost"}))
        assert "certificate is not trusted" in wrong_host.err
        refused = attempt(site.configure(email={"host": "127.0.0.1"}))
        assert "refused the login" in refused.err and "hunter" not in refused.err
        assert not mail.offered
        assert attempt(site.configure(email={"password": "hunter2"})).status == 0
        assert len(mail.messages) == 1


def test_nothing_is_sent_in_the_clear_when_starttls_is_missing(site):
    ran = attempt(site.configure(email={"security": "starttls"}, monitor=[monitor("safe")]))
    assert (ran.status, "STARTTLS" in ran.err, site.mail.offered) == (1, True, [])


def test_an_outage_and_a_4xx_are_retried_under_one_message_id(any_site):
    site, mail = any_site.configure(monitor=[monitor("safe")]), any_site.mail
    mail.stop()
    assert attempt(site).status == 1
    mail.start()
    mail.data_reply = "451 try later"
    assert "451 try later" in attempt(site).err
    mail.data_reply = None
    assert site.once()["alerts_sent"] == 1
    [alert] = site.json("alerts", "list")
    assert (alert["state"], alert["attempts"], alert["error"]) == ("sent", 3, None)
    assert [message["Message-ID"] for message in mail.offered] == [alert["message_id"]] * 2


def test_a_hanging_relay_times_out(site):
    site.mail.delay = 5
    ran = attempt(site.configure(email={"timeout_seconds": 0.5}, monitor=[monitor("safe")]))
    assert (ran.status, "timed out" in ran.err) == (1, True)
    assert site.json("alerts", "list")[0]["state"] == "pending"


def test_retries_back_off(site):
    site.mail.data_reply = "451 try later"
    site.configure(email={"retry_seconds": 10}, monitor=[monitor("safe")])
    began, tried_at = datetime.now(UTC), []
    clock = [began]
    with site.service(now=lambda: clock[0], as_of=AS_OF) as service:
        run_once(service)
        for seconds in range(5, 80, 5):
            clock[0] = began + timedelta(seconds=seconds)
            tried_at += [seconds] * len(deliver(service).errors)
    assert tried_at == [10, 30, 70]


@pytest.mark.long
def test_a_refused_recipient_is_shown_and_blocks_nobody(site):
    site.mail.recipient_replies["typo@example.org"] = "550 no such user"
    everyone = ["typo@example.org", "b@example.org"]
    ran = attempt(site.configure(email={"recipients": everyone}, monitor=[monitor("safe")]))
    assert (ran.status, [m["To"] for m in site.mail.messages]) == (1, ["b@example.org"])
    assert site.once()["alerts_sent"] == 0
    [refused] = site.json("alerts", "list", "--unsent")
    assert (refused["state"], refused["attempts"]) == ("refused", 1)
    assert "550 no such user" in site.run("alerts", "list").out
    assert "1 refused" in site.run("status").err
    assert site.run("alerts", "retry").status == 1
    assert site.run("alerts", "dismiss", refused["id"]).status == 0
    assert site.run("status").err == ""
    assert site.json("alerts", "retry", refused["id"], "--to", "a@example.org")["alerts_sent"] == 1
    assert site.mail.messages[-1]["To"] == "a@example.org"
    assert site.run("alerts", "retry", refused["id"]).status == 2


def test_the_heartbeat_waits_while_an_alert_stands_refused(site, monkeypatch):
    pings = []
    monkeypatch.setattr("jobs.watchdog._ping_heartbeat", pings.append)
    site.mail.recipient_replies["safety@example.org"] = "550 no such user"
    attempt(site.configure(monitor=[monitor("safe")]))
    pings.clear()
    site.once()
    assert not pings
    site.run("alerts", "dismiss", 1)
    site.once()
    assert pings


def test_a_test_message_reaches_everyone_and_records_nothing(site):
    assert site.json("alerts", "test")["sent"] == ["ops@example.org", "safety@example.org"]
    assert len(site.mail.messages) == 2 and not list(site.folder.glob("store*"))


def test_a_daemon_holds_an_alert_for_its_dossier_but_not_for_long(site):
    clock = [datetime.now(UTC)]
    with site.service(now=lambda: clock[0], as_of=AS_OF) as service:
        service.register()
        take_due_looks(service)
        assert deliver(service).sent == 0
        clock[0] += timedelta(seconds=61)
        assert deliver(service).sent == 1
    assert "The checks are not finished" in text_of(site.mail.only("Signal"))


def test_an_alert_waits_ten_minutes_for_a_monitor_that_is_catching_up(site):
    began = datetime.now(UTC)
    clock = [began]
    with site.service(now=lambda: clock[0], as_of=date(2019, 7, 15)) as service:
        service.register()
        take_due_looks(service)
    with site.service(now=lambda: clock[0], as_of=AS_OF) as service:
        for seconds, sent in ((599, 0), (600, 1)):
            clock[0] = began + timedelta(seconds=seconds)
            assert deliver(service).sent == sent


@pytest.mark.long
def test_once_does_not_wait_for_a_slow_dossier(site, monkeypatch):
    sent = threading.Event()

    def slow(*arguments, build=dossier_source.build_dossier):
        while not site.mail.messages:
            sent.wait(0.05)
        return build(*arguments)

    monkeypatch.setattr(dossier_source, "build_dossier", slow)
    site.configure(service={"dossier_wait_seconds": 0.2}).once()
    assert "not finished" in text_of(site.mail.only("Signal"))
    assert len(site.json("signal", "show", 1)["dossier"]["diagnostics"]) == 7


@pytest.mark.long
def test_a_failed_dossier_annotates_the_alert_and_is_tried_again(site, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(dossier_source, "build_dossier", lambda *_: 1 / 0)
        assert attempt(site).status == 1
    assert "The checks failed" in text_of(site.mail.only("Signal"))
    with site.service(now=lambda: datetime.now(UTC) + timedelta(minutes=2)) as service:
        assert make_dossiers(service) == []
    assert site.json("signal", "show", 1)["dossier"]["headline"]


def test_the_digest_goes_out_once_a_week(site):
    site.configure(email={"weekly_digest": "monday", "operators": []}, monitor=[monitor("safe")])
    sent = [site.once(f"2019-03-{day:02}")["alerts_sent"] for day in (4, 5, 10, 12, 13)]
    assert sent == [1, 0, 0, 1, 0]
    assert "The service is running: 1 monitor" in text_of(site.mail.messages[0])
