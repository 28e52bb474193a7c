"""Addresses, refusals and logins, against a real SMTP server."""

import ssl
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from aiosmtpd.smtp import AuthResult

from jobs.store_outage import StoreWatch
from surveillance.alerts.content import Email
from surveillance.alerts.message import to_message
from surveillance.alerts.relay import Refused, Relay, RelayError
from surveillance.errors import InputError, StoreError
from surveillance.settings.tables import EmailSettings
from tests.support.mail import MailServer, TokenEndpoint, TokenRelay, text_of
from tests.support.postgres import PostgresServer
from tests.support.site import Site, monitor, wait_for

BOTH = "Bob <bob@example.org>; Jane <jane@example.org>"
JANE = "jane@example.org"


def settings(port=25, **keys):
    given = {"host": "127.0.0.1", "port": port, "security": "none", "sender": "s@example.org"}
    return EmailSettings.parse(given | keys, "test")


def send(mail, recipient=JANE, **keys):
    email, content = settings(mail.port, **keys), Email("Subject", "Title")
    with closing(Relay(email)) as relay:
        relay.send(to_message(content, email.sender, recipient, "<1@x>", datetime.now(UTC)))


@pytest.mark.parametrize(
    ("written", "name", "address"),
    [
        ("Smith, Jane <jane@example.org>", "Smith, Jane", JANE),
        ('"Smith, Jane" <jane@example.org>', "Smith, Jane", JANE),
        (
            "Dr. J. Smith (safety; on call) <jane@example.org>",
            "Dr. J. Smith (safety; on call)",
            JANE,
        ),
        ("Sørensen, Åse <jane@example.org>", "Sørensen, Åse", JANE),
        ("=?utf-8?q?=C3=85se=0ABcc:?= <jane@example.org>", "Åse Bcc:", JANE),
        ('"bob@example.org" <jane@example.org>', "bob@example.org", JANE),
        ("jane@example.org <jane@example.org>", JANE, JANE),
        ("Safety: Jane <jane@example.org", "Safety: Jane", JANE),
        ("<jane@example.org>", "", JANE),
        ("mailto:jane@example.org", "", JANE),
        ("jane@example.org(Jane)", "", JANE),
        ("o'brien+Safety@localhost", "", "o'brien+Safety@localhost"),
        ("root@[127.0.0.1]", "", "root@[127.0.0.1]"),
        ("jane@bücher.example", "", "jane@xn--bcher-kva.example"),
        ("åse@straße.example", "", "åse@straße.example"),
    ],
)
def test_the_envelope_holds_the_address_and_the_header_the_name(mail, written, name, address):
    send(mail, written, sender=written)
    assert mail.envelopes == [(address, address)]
    for header in ("From", "To"):
        assert [one.display_name for one in mail.messages[0][header].addresses] == [name]


@pytest.mark.parametrize(
    "written",
    [
        "Bob <bob@example.org> Jane <jane@example.org>",
        "bob@example.org Jane <jane@example.org>",
        "Jane <jane@example.org>, Bob",
        "jane@example.org\r\nBcc: x@example.org",
        "Jane <jane@example..org>",
        "Jane <>",
        "",
    ],
)
def test_an_address_that_could_miss_somebody_is_refused_when_read(written):
    with pytest.raises(InputError, match=r"recipients\[1\]: .* is not one email address"):
        settings(recipients=[written])


def test_there_is_one_sender():
    with pytest.raises(InputError, match="several addresses"):
        settings(sender=BOTH)


@pytest.mark.long
def test_each_person_of_a_list_gets_an_alert_of_their_own(site):
    site.configure(email={"recipients": [BOTH, "bob@example.org"]}, monitor=[monitor("safe")])
    site.mail.recipient_replies[JANE] = "450 4.2.0 greylisted"
    assert site.run("once", "--as-of", "2022-01-15").status == 1
    assert [alert["state"] for alert in site.json("alerts", "list")] == ["sent", "pending"]
    site.in_store("UPDATE alerts SET recipient = 'b@x Jane <j@x>' WHERE state = 'pending'")
    assert "retry 2 --to ADDRESS" in site.run("alerts", "retry").err
    site.mail.recipient_replies.clear()
    assert site.json("alerts", "retry", 2, "--to", f"Smith, Jane <{JANE}>")["alerts_sent"] == 1
    assert [envelope[1:] for envelope in site.mail.envelopes] == [("bob@example.org",), (JANE,)]


@pytest.mark.parametrize(("reply", "kind"), [("450 later", RelayError), ("550 unknown", Refused)])
def test_a_partial_refusal_is_a_refusal(mail, reply, kind):
    mail.recipient_replies[JANE] = reply
    with pytest.raises(RelayError, match=rf"{reply} \(for {JANE}\)") as raised:
        send(mail, BOTH)
    assert raised.type is kind


def test_an_address_that_the_relay_cannot_carry_is_refused():
    with MailServer(enable_SMTPUTF8=False) as mail:
        send(mail, "Åse <ase@bücher.example>")
        with pytest.raises(Refused, match="only ASCII addresses"):
            send(mail, "åse@example.org")


REPLIES = [
    ("MAIL", "550 5.7.30 Basic authentication is not supported", RelayError),
    ("MAIL", "553 not yours", RelayError),
    ("MAIL", "552 5.3.4 Message size exceeds fixed limit", Refused),
    ("RCPT", "530 Authentication required", RelayError),
    ("RCPT", "530 5.7.0 Must issue a STARTTLS command first", RelayError),
    ("RCPT", "550 5.4.5 Daily user sending limit exceeded", RelayError),
    ("RCPT", "553 5.7.1 <s@example.org>: Sender address rejected: not owned", RelayError),
    ("RCPT", "550 5.1.0 <s@example.org>: Sender address rejected: User unknown", RelayError),
    ("RCPT", "550 5.1.8 Access denied", RelayError),
    ("RCPT", "554 5.7.1 Relay access denied", RelayError),
    ("RCPT", "550 Sender verify failed", RelayError),
    ("RCPT", "550 relay not permitted", RelayError),
    ("RCPT", "550 4.4.3 Directory server failure", RelayError),
    ("RCPT", "552 5.2.2 Mailbox full", RelayError),
    ("RCPT", "552 Exceeded storage allocation", RelayError),
    ("RCPT", "553 Mailbox name not allowed", Refused),
    ("RCPT", "550 5.1.1 <sender@example.org>: User unknown in relay recipient table", Refused),
    ("RCPT", "550 5.1.10 RESOLVER.ADR.RecipientNotFound", Refused),
    ("RCPT", "550 5.4.1 Recipient address rejected: Access denied", Refused),
    ("RCPT", "550 no such user", Refused),
    ("DATA", "550-5.4.5 Daily user sending limit exceeded.\r\n550 5.4.5 See the help", RelayError),
    ("DATA", "554 5.2.252 SendAsDenied", RelayError),
    ("DATA", "554 5.2.0 STOREDRV.Submission.Exception", RelayError),
    ("DATA", "550 5.7.60 Client does not have permissions", RelayError),
    ("DATA", "554 Message rejected: Email address is not verified", RelayError),
    ("DATA", "554 Message rejected: Sending paused for this account.", RelayError),
    ("DATA", "554 Message rejected: Sending suspended for this account.", RelayError),
    ("DATA", "554 Access denied: User is not authorized to perform ses:SendRawEmail", RelayError),
    ("DATA", "554 Transaction failed: Configuration set alerts does not exist", RelayError),
    ("RCPT", "550 This account has been disabled", Refused),
    ("DATA", "554 5.6.0 Corrupt message", Refused),
    ("DATA", "550 5.7.1 Message rejected as spam", Refused),
    ("DATA", "554 Transaction failed", Refused),
]


def test_only_a_reply_about_the_recipient_or_the_message_is_final(mail):
    for step, reply, kind in REPLIES:
        mail.sender_reply = reply if step == "MAIL" else None
        mail.recipient_replies = {JANE: reply} if step == "RCPT" else {}
        mail.data_reply = reply
        with pytest.raises(RelayError, match=reply[4:20]) as raised:
            send(mail)
        assert raised.type is kind, reply


def test_an_alert_outlasts_a_daily_limit_or_can_be_dismissed(site):
    site.mail.data_reply = "550 5.4.5 Daily user sending limit exceeded"
    site.configure(email={"recipients": [BOTH]}, monitor=[monitor("safe")])
    assert site.run("once", "--as-of", "2022-01-15").status == 1
    assert site.run("alerts", "dismiss", 1).status == 0
    site.mail.data_reply = None
    assert site.once()["alerts_sent"] == 1
    assert [alert["state"] for alert in site.json("alerts", "list")] == ["dismissed", "sent"]


@pytest.mark.parametrize(
    ("reply", "remedy"),
    [
        ("550 5.7.30 Basic authentication is not supported", "use [email.oauth2]"),
        ("534 5.7.9 Application-specific password required", "app password"),
        ("454 4.7.0 Too many login attempts", "temporary"),
        ("535 5.7.8 Not accepted", "check username and password"),
    ],
)
def test_a_refused_login_gives_the_relays_words(reply, remedy):
    def login(*_):
        return AuthResult(success=False, handled=False, message=f"{reply} hunter2")

    with (
        MailServer(authenticator=login, auth_require_tls=False) as mail,
        pytest.raises(RelayError) as raised,
    ):
        send(mail, username="u", password="hunter2")
    assert raised.type is RelayError
    assert f"{reply} ***" in str(raised.value) and remedy in str(raised.value)


def test_a_password_need_not_be_ascii():
    def login(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password.decode() == "blåbær§", handled=False)

    with MailServer(authenticator=login, auth_require_tls=False) as mail:
        send(mail, username="u", password="blåbær§")
    assert len(mail.messages) == 1


def test_login_by_client_credentials(tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    token = "eyJ" + "t0ken" * 400
    with (
        TokenEndpoint("s3cret~&=", token, tls) as endpoint,
        TokenRelay("surveil@example.org", token, tls_context=tls) as mail,
    ):
        site = Site(tmp_path, mail).configure(email={"security": "starttls", "ca_file": "ca.pem"})

        def trial(secret="s3cret~&=", username="surveil@example.org"):
            oauth2 = {"token_url": endpoint.url, "client_id": "app", "client_secret": secret}
            site.configure(email={"username": username, "oauth2": oauth2})
            return site.run("alerts", "test", "--to", JANE)

        assert "401 invalid_client AADSTS7000215: Invalid client secret ***" in trial("old").err
        assert "535 5.7.3 Rejected ***" in trial(username="other@example.org").err
        endpoint.redirects = True
        assert "It answered 307" in trial().err
        endpoint.redirects = False
        assert (trial().status, mail.envelopes) == (0, [("surveil@example.org", JANE)])
    assert endpoint.forms[3:] == [
        {
            "grant_type": "client_credentials",
            "client_id": "app",
            "client_secret": "s3cret~&=",
            "scope": "https://outlook.office365.com/.default",
        }
    ]


def test_oauth_settings_that_would_leak_or_cannot_work_are_refused():
    oauth2 = {"token_url": "https://login.invalid/", "client_id": "a", "client_secret": "b"}
    for keys, words in [
        ({"username": None}, "give username"),
        ({"password": "p"}, "no password"),
        ({"host": "relay.invalid"}, "in the clear"),
        ({"oauth2": oauth2 | {"token_url": "http://login.invalid/"}}, "must begin with https"),
    ]:
        with pytest.raises(InputError, match=words):
            settings(**{"username": "u", "oauth2": oauth2} | keys)


def test_once_tells_the_operators_of_a_store_that_fails(site):
    ran = site.configure(store={"url": "sqlite:///gone/store.sqlite"}).run("once")
    [message] = site.mail.messages
    assert (ran.status, message["To"]) == (1, "ops@example.org")
    assert "unable to open database file" in text_of(message)


def test_an_outage_is_told_once_when_it_lasts_and_the_relay_is_there(site):
    clock, watch, down = [datetime.now(UTC)], StoreWatch(), StoreError("the store failed")
    with site.service(now=lambda: clock[0]) as service:

        def runs(*outcomes):
            for outcome in outcomes:
                clock[0] += timedelta(seconds=15)
                watch.note(service, "looks", None)
                watch.note(service, "presence", outcome)
            return [message["Subject"] for message in site.mail.messages]

        assert runs(*[down] * 4, None, *[down] * 4) == []
        site.mail.data_reply = "451 later"
        assert runs(down) == []
        site.mail.data_reply = None
        assert runs(*[down] * 9) == ["Not working: the store"]
        assert runs(None, None)[1:] == ["Recovered: the store"]
        assert runs(*[down] * 5)[2:] == ["Not working: the store"]


@pytest.mark.long
def test_a_daemon_tells_of_a_store_that_crashes(tmp_path, mail):
    with PostgresServer() as store:
        site = Site(tmp_path, mail, store_url=store.new_database())
        with site.configure(monitor=[monitor("safe")]).daemon():
            wait_for(lambda: mail.messages)
            store.stop()
            wait_for(lambda: "Not working: the store" in mail.subjects)
            store.start()
            wait_for(lambda: "Recovered: the store" in mail.subjects)
    assert [m["To"] for m in mail.messages if "the store" in m["Subject"]] == [
        "ops@example.org"
    ] * 2
