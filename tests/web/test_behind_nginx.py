"""Real daemons behind Debian's nginx, with TLS and a path."""

import re
import shutil
import signal
from contextlib import ExitStack, contextmanager
from html import unescape

import pytest
from playwright.sync_api import sync_playwright

from jobs.demo.mailbox import as_web_page
from surveillance.web.app import create_app
from tests.support.mail import text_of
from tests.support.nginx import HOST, PROGRAM, Nginx
from tests.support.review import PASSWORD, REVIEWER, press
from tests.support.site import monitor, wait_for
from tests.support.web import every_route, fields

pytestmark = [pytest.mark.long, pytest.mark.skipif(not PROGRAM, reason="nginx is not installed")]

SECOND = {**REVIEWER, "user": "second", "name": "Second Reviewer"}
STRIPS_THE_PATH = {"http://surveil;": "http://surveil/;"}


@contextmanager
def proxied(site, changes=None, replicas=1, **web):
    nginx = Nginx(site.folder)
    web = {"public_url": nginx.public_url, "trusted_proxies": ["127.0.0.1"], **web}
    site.configure(web={"reviewer": [REVIEWER], **web}).once()
    with ExitStack() as stack:
        daemons = [stack.enter_context(site.daemon()) for _ in range(replicas)]
        with nginx.before(*daemons, changes=changes):
            yield nginx, daemons[0]


def sign_in(client, user="first", password=PASSWORD):
    form = {**fields(client.get("/sign-in")), "user": user, "password": password}
    return client.post("/sign-in", form)


def test_no_route_answers_a_stranger_and_the_probes_do(site):
    with proxied(site, token="scrape") as (nginx, _):
        stranger = nginx.client(**{"X-Forwarded-Email": "first"})
        answers = {
            path: (stranger.get(path) if method == "GET" else stranger.post(path)).status
            for method, path in every_route(create_app(lambda: None))
        }
        assert {path for path, status in answers.items() if status != 401} == {
            *("/healthz", "/readyz", "/sign-in", "/sign-out", "/static/dashboard.css")
        }
        assert answers["/healthz"] == answers["/readyz"] == 200
        scrape = nginx.client(Authorization="Bearer scrape").get("/metrics")
        assert 'surveil_open_signals{monitor="harm"' in scrape.text


@pytest.mark.parametrize("changes", [{}, STRIPS_THE_PATH], ids=["path kept", "path taken off"])
def test_every_link_and_redirect_keeps_the_path(site, changes):
    with proxied(site, changes) as (nginx, _):
        client = nginx.client()
        asked = client.get("/monitors/harm?version=1", Accept="text/html").headers["Location"]
        assert asked == "/safety/sign-in?next=/safety/monitors/harm?version%3D1"
        signed = sign_in(client)
        assert signed.headers["Location"] == "/safety/"
        assert {"Secure", "HttpOnly", "Path=/safety"} < set(
            signed.headers["Set-Cookie"].split("; ")
        )
        assert client.get("/api").headers["Location"] == "/safety/api/"
        seen, waiting = set(), {"/safety/"}
        while waiting:
            seen.add(link := waiting.pop())
            page = client.get(link.removeprefix("/safety"))
            assert link.startswith("/safety/") and page.status in (200, 302), link
            links = re.findall(r'(?:href|src)="(/[^"#]*)', page.text)
            waiting |= set(map(unescape, links)) - seen
            assert not re.search(r'action="(?!/safety/)/', page.text)
        assert len(seen) > 10


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_a_browser_follows_an_emails_link_to_a_verdict(site):
    with proxied(site) as (nginx, _), sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=[f"--host-resolver-rules=MAP {HOST} 127.0.0.1", "--no-proxy-server"],
        )
        page = browser.new_context(ignore_https_errors=True).new_page()
        page.set_content(as_web_page(site.mail.only("Signal").as_bytes()))
        page.get_by_role("link", name=re.compile("^Review")).first.click()
        page.get_by_label("User").fill("first")
        page.get_by_label("Password").fill(PASSWORD)
        press(page, "Sign in")
        assert page.url.startswith(f"{nginx.public_url}/signals/1")
        press(page, "Confirm", "Charts agree")
        press(page, "Sign out")
        assert page.url.startswith(f"{nginx.public_url}/sign-in")
    last = site.json("signal", "show", 1)["steps"][-1]
    assert (last["state"], last["by"]) == ("confirmed", "First Reviewer (first)")


def test_signing_out_ends_a_copied_session_on_every_replica(postgres_site):
    with proxied(postgres_site, replicas=2) as (nginx, _):
        sign_in(owner := nginx.client())
        copy = nginx.client(Cookie=owner.headers["Cookie"])
        assert [copy.get("/api/signals").status for _ in range(2)] == [200, 200]
        owner.post("/sign-out")
        assert [copy.get("/api/signals").status for _ in range(2)] == [401, 401]


def test_guesses_are_limited_and_logged_and_shut_nobody_else_out(site):
    with proxied(site, password="shared secret", token="scrape") as (nginx, daemon):
        answers = [
            nginx.client(login=f"x:guess{n}", **{"X-Forwarded-For": f"127.0.1.{n}"}).get("/").status
            for n in range(7)
        ]
        assert answers == [401] * 5 + [429] * 2
        assert nginx.client(login="x:shared secret").get("/").status == 429
        assert nginx.client("127.0.0.3", login="x:shared secret").get("/").status == 200
        assert nginx.client(Authorization="Bearer scrape").get("/metrics").status == 200
        sign_in(nginx.client("127.0.0.4"), password="guess")
        sign_in(nginx.client("127.0.0.4"), user=PASSWORD)
    failed = [(e["by"], e.get("user"), e["address"]) for e in daemon.events("sign-in failed")]
    assert failed == [("shared password", None, "127.0.0.2")] * 5 + [
        ("password", "first", "127.0.0.4"),
        ("password", "(unknown)", "127.0.0.4"),
    ]
    assert len(daemon.events("too many attempts")) == 1
    assert "guess" not in daemon.log and PASSWORD not in daemon.log


def test_single_sign_on_works_across_replicas_and_explains_a_mismatch(postgres_site):
    site = postgres_site
    (users := site.folder / "users").write_text("a@example.org:{PLAIN}a\n1234:{PLAIN}b\n")
    signs_on = f'X-Forwarded-Email $remote_user; auth_basic "x"; auth_basic_user_file {users};'
    web = {"sign_in_header": "X-Forwarded-Email", "reviewer": [{"user": "a@example.org"}]}
    with proxied(site, {'X-Forwarded-Email "";': signs_on}, 2, **web) as (nginx, daemon):
        reviewer = nginx.client(login="a@example.org:a")
        form = {**fields(reviewer.get("/signals/1")), "action": "comment", "why": "seen"}
        assert [reviewer.post("/signals/1", form).status for _ in range(2)] == [303, 303]
        other = nginx.client(login="1234:b", **{"X-Forwarded-Email": "a@example.org"})
        for refused in [other.get("/", Accept="text/html") for _ in range(4)]:
            assert refused.status == 401 and "signed in as “1234”" in refused.text
    [logged] = daemon.events("not a reviewer")
    assert (logged["user"], logged["header"]) == ("1234", "X-Forwarded-Email")


def test_a_removed_reviewer_is_out_though_the_reload_is_refused(site):
    def reload(count):
        daemon.process.send_signal(signal.SIGHUP)
        subject = "Not working: reload refused"
        wait_for(lambda: site.mail.subjects.count(subject) == count)
        return [one for one in site.mail.messages if one["Subject"] == subject][-1]

    with proxied(site, reviewer=[REVIEWER, SECOND]) as (nginx, daemon):
        sign_in(first := nginx.client())
        sign_in(second := nginx.client(), "second")
        assert first.get("/").status == second.get("/").status == 200

        site.configure(web={"reviewer": [SECOND]}, monitor=[monitor(description="${NOT_SET}")])
        told = reload(1)
        assert (first.get("/").status, second.get("/").status) == (401, 200)
        assert told["To"] == "ops@example.org" and "NOT_SET" in text_of(told)

        site.path.write_text(site.path.read_text() + "[")
        assert "can still sign in" in text_of(reload(2)) and second.get("/").status == 200

        # Refused by the store this time. Without its last reviewer, the dashboard stays shut.
        site.configure(web={"reviewer": None}, monitor=[monitor(lag_days=9)])
        assert "lag_days was 10" in text_of(reload(3))
        assert second.get("/").status == nginx.client().get("/").status == 401


@pytest.mark.parametrize("on_purpose", [False, True])
def test_an_open_dashboard_is_named_unless_it_is_meant(site, on_purpose):
    web = {"allow_anonymous": True} if on_purpose else {"reviewer": None}
    with proxied(site, **web) as (nginx, daemon):
        assert nginx.client().get("/api/signals").status == 200
    readers = f"anyone who can reach {nginx.public_url}"
    checked = site.json("check")
    assert daemon.events("started")[0]["readers"] == readers
    assert checked["dashboard"]["detail"] == f"{readers} can read it"
    for told in (daemon.log, str(checked["warnings"])):
        assert (f"{readers} can read the dashboard" in told) is not on_purpose
