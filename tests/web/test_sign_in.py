import io
import re
import time
from dataclasses import replace
from datetime import timedelta
from urllib.parse import unquote

import pytest
from werkzeug.security import check_password_hash

from surveillance.errors import InputError
from surveillance.settings.web import WebSettings
from surveillance.web.app import create_app
from surveillance.web.context import Process
from tests.support.command import surveil
from tests.support.review import PASSWORD, REVIEWER
from tests.support.site import Site
from tests.support.web import client_of, context_of, every_route, fields

pytestmark = pytest.mark.xdist_group("sign-in")
PROXY = {"sign_in_header": "X-User", "trusted_proxies": ["10.1.0.0/24"]}


@pytest.fixture(scope="module")
def signalled(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("signalled"))
    site.once("2019-07-15")
    return site


@pytest.fixture
def site(signalled):
    signalled.settings["web"] = {"reviewer": [REVIEWER]}
    return signalled.configure()


def sign_in(client, password=PASSWORD, user="First", **more):
    form = {**fields(client.get("/sign-in")), "user": user, "password": password, **more}
    return client.post("/sign-in", data=form)


def comment(client, form=None, **options):
    form = fields(client.get("/signals/1", **options)) if form is None else form
    return client.post("/signals/1", data={"action": "comment", "why": "<seen>", **form}, **options)


def steps(site):
    return site.json("signal", "show", 1)["steps"]


def test_without_reviewers_nothing_can_be_written(site):
    before = steps(site.configure(web={"reviewer": None}))
    with client_of(site) as client:
        page = client.get("/signals/1")
        assert "<form" not in page.text and "Set-Cookie" not in page.headers
        assert (comment(client).status_code, client.get("/sign-in").status_code) == (405, 404)
    assert steps(site) == before


def test_only_a_signed_in_reviewer_with_our_own_form_writes(site):
    before = steps(site.configure(web={"token": "scrape"}))
    token = {"headers": {"Authorization": "Bearer scrape"}}
    with client_of(site) as client:
        refused = comment(client, fields(client.get("/sign-in")), **token)
        assert refused.status_code == 403 and "&lt;seen&gt;" in refused.text
        assert "harm" not in comment(client, {}).text
        assert sign_in(client, "wrong").status_code == sign_in(client, user="x").status_code == 403
        assert sign_in(client, next="//elsewhere.example").location == "/"
        assert comment(client, **token).status_code == 403
        assert comment(client, {"csrf_token": "guess"}).status_code == 400
        assert comment(client, headers={"Origin": "http://localhost:81"}).status_code == 403
        assert comment(client, {**fields(client.get("/signals/1")), "why": " "}).status_code == 400
        assert steps(site) == before
        assert comment(client).status_code == 303
        form = fields(client.get("/signals/1"))
        client.post("/sign-out")
        assert comment(client, form).status_code == 403
    assert [(s["by"], s["why"]) for s in steps(site)[len(before) :]] == [
        ("First Reviewer (first)", "<seen>")
    ]


def test_a_header_counts_only_from_the_proxy_and_for_a_reviewer(site):
    before = steps(site.configure(web={**PROXY, "reviewer": [{"user": "first"}]}))

    def through(address, user="first"):
        headers = {"X-User": user, "X-Forwarded-For": "10.1.0.5"}
        return {"headers": headers, "environ_base": {"REMOTE_ADDR": address}}

    with client_of(site) as client:
        form = fields(client.get("/signals/1", **through("10.1.0.5")))
        assert comment(client, form, **through("10.2.0.5")).status_code == 403
        assert comment(client, form, **through("10.1.0.5", "stranger")).status_code == 403
        assert steps(site) == before
        assert comment(client, form, **through("::ffff:10.1.0.5")).status_code == 303


def test_a_verdict_on_an_outdated_page_is_handed_back(site):
    with client_of(site) as client:
        sign_in(client)
        form = fields(client.get("/signals/1"))
        site.json("signal", "set", 2, "under_review", "--why", "mine", "--by", "other")
        answer = comment(client, {**form, "action": "refuted"})
    assert answer.status_code == 409 and "&lt;seen&gt;</textarea>" in answer.text
    assert steps(site)[-1]["state"] == "under_review"


def test_beyond_loopback_reading_needs_a_sign_in_too(site):
    site.configure(web={"listen": "0.0.0.0:8000", "public_url": "https://safety.example"})
    with client_of(site) as client:
        assert client.get("/api/monitors").status_code == client.get("/metrics").status_code == 401
        browser = {"Accept": "text/html"}
        assert client.get("/signals/1", headers=browser).location == "/sign-in?next=/signals/1"
        cookie = sign_in(client).headers["Set-Cookie"]
        assert all(flag in cookie for flag in ("Secure", "HttpOnly", "SameSite=Lax"))
        assert client.get("/api/monitors").status_code == 200


def test_the_shared_password_leads_back_to_the_page_that_was_wanted(site):
    site.configure(web={"password": "for readers"})
    link, in_browser = "/shared-password?next=/signals/1", {"Accept": "text/html"}
    with client_of(site) as client:
        assert client.get(link, headers=in_browser).www_authenticate.type == "basic"
        assert client.get(link, auth=("", "for readers")).location == "/signals/1"


def test_a_session_outlives_a_restart_but_not_its_password(site):
    with client_of(site) as client:
        sign_in(client)
        cookie = client.get_cookie("surveil").value
    for ending, stays in (("", True), ("0", False)):
        changed = {**REVIEWER, "password_hash": REVIEWER["password_hash"] + ending}
        with client_of(site.configure(web={"reviewer": [changed]})) as client:
            client.set_cookie("surveil", cookie)
            assert ("Sign out" in client.get("/").text) is stays


@pytest.mark.parametrize(
    "web",
    [
        {},
        {"reviewer": None, "password": "shared"},
        {"reviewer": None, "token": "scrape"},
        {**PROXY, "reviewer": [{"user": "first"}]},
    ],
    ids=["reviewer", "password", "token", "single sign-on"],
)
def test_no_route_is_left_open(site, web):
    site.configure(web={"public_url": "https://safety.example", **web})
    meant = {"/healthz", "/readyz"}
    meant |= {"/static/dashboard.css"} if site.settings["web"]["reviewer"] else set()
    meant |= set() if web else {"/sign-in", "/sign-out"}
    with client_of(site) as client:
        answered = {
            path
            for method, path in every_route(client.application)
            for each in (method, "HEAD", "OPTIONS")
            if client.open(path, method=each, headers={"X-User": "first"}).status_code != 401
        }
    assert answered == meant


@pytest.mark.parametrize("prefix", ["/a/b", "/signals", "/data", "/s%C3%BBret%C3%A9"])
def test_any_path_works_whether_or_not_the_proxy_takes_it_off(site, prefix):
    with client_of(site.configure(web={"public_url": f"http://localhost{prefix}/"})) as client:
        for path in ("/", "/data", "/signals/1"):
            kept, taken_off = (client.get(sent).text for sent in (prefix + path, path))
            assert re.findall("<title>.*", kept) == re.findall("<title>.*", taken_off)
            assert f'href="{unquote(prefix)}/static/' in kept and "Not Found" not in kept
        assert fields(client.get("/sign-in?next=/elsewhere"))["next"] == f"{prefix}/"


def test_a_session_ends_after_twelve_hours_or_with_the_secret(site):
    with client_of(site) as client:
        sign_in(client)
        cookie = client.get_cookie("surveil").value
    for hours, secret, stays in ((11, None, True), (12, None, False), (0, "s" * 32, False)):
        with site.configure(web={"session_secret": secret}).service() as service:
            then = service.now() + timedelta(hours=hours)
            client = create_app(context_of(replace(service, now=lambda t=then: t))).test_client()
            client.set_cookie("surveil", cookie)
            assert ("Sign out" in client.get("/").text) is stays


def test_without_the_store_a_session_opens_nothing_and_loses_no_words(tmp_path):
    web = {"reviewer": [REVIEWER], "public_url": "https://safety.example", "token": "scrape"}
    site = Site(tmp_path).configure(web=web)
    site.json("migrate")
    with client_of(site) as client:
        sign_in(client)
        site.in_store("DROP TABLE sessions")
        page, review = client.get("/"), comment(client, {})
        assert page.status_code == review.status_code == 503
        assert "sqlite" not in page.text and "&lt;seen&gt;" in review.text
        assert client.post("/sign-out").status_code == sign_in(client).status_code == 503
        assert client.get("/metrics", headers={"Authorization": "Bearer scrape"}).status_code == 200


def test_a_daemon_whose_jobs_have_stopped_is_not_ready(site):
    with site.service() as service:
        for idle, status in ((10, 200), (200, 503)):
            process = Process(True, last_activity=time.monotonic() - idle)
            context = replace(context_of(service)(), process=process)
            assert (
                create_app(lambda c=context: c).test_client().get("/readyz").status_code == status
            )


def test_guessing_is_slowed(site):
    with client_of(site) as client:
        assert {sign_in(client, "guess").status_code for _ in range(5)} == {403}
        assert sign_in(client).status_code == 429


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"reviewer": [{"user": "a"}]}, "could not sign in"),
        ({"reviewer": [{"user": "a", "password_hash": PASSWORD}]}, "not a password's hash"),
        ({"reviewer": [REVIEWER, {**REVIEWER, "user": "FIRST"}]}, "two reviewers"),
        ({"reviewer": [REVIEWER], "sign_in_header": "X-User"}, "go together"),
        ({"reviewer": [REVIEWER], **PROXY, "trusted_proxies": ["0.0.0.0/0"]}, "let anyone"),
        ({"session_secret": "short"}, "session_secret"),
    ],
)
def test_unsafe_settings_are_refused(keys, said):
    with pytest.raises(InputError, match=said) as refusal:
        WebSettings.parse(keys, "web")
    assert PASSWORD not in str(refusal.value)


def test_the_command_makes_a_hash_that_the_settings_take(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\nshort\n"))
    hashed = surveil("password").out.strip()
    assert check_password_hash(hashed, PASSWORD)
    assert WebSettings.parse({"reviewer": [{"user": "a", "password_hash": hashed}]}, "web")
    assert "at least 12" in surveil("password").err
