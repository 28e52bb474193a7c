import http.server
import shutil
import socket
import threading
from contextlib import contextmanager

import pytest

from jobs.demo.mailbox import as_web_page
from surveillance.web.server import WebServer
from tests.support.review import REVIEWER, press, programme, sign_in, two_brands
from tests.support.site import Site
from tests.support.web import context_of

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed"),
    pytest.mark.xdist_group("varied"),
]


@contextmanager
def served(site, browser, as_of="2019-07-15", **web):
    bound = socket.create_server(("127.0.0.1", 0))
    listen = f"127.0.0.1:{bound.getsockname()[1]}"
    site.configure(web={"listen": listen, "reviewer": [REVIEWER], **web}).once(as_of)
    with site.service() as service, browser.new_context(base_url=f"http://{listen}") as context:
        WebServer(service.configuration.web, context_of(service), bound).start()
        yield context.new_page()


def trail(site, signal=1):
    return [(s["state"], s["by"], s["why"]) for s in site.json("signal", "show", signal)["steps"]]


def test_from_the_email_to_a_closed_signal(site, browser, markup):
    with served(site, browser) as page:
        page.set_viewport_size({"width": 360, "height": 740})
        page.set_content(as_web_page(site.mail.only("Signal: harm").as_bytes()))
        page.get_by_role("link", name="Review finding 1").click()
        sign_in(page)
        press(page, "Take under review")
        press(page, "Add comment", markup)
        press(page, "Confirm", "Charts agree.\nSo do the dates.")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        press(page, "Close", "Label updated")
        assert "Closed as confirmed" in page.get_by_role("region", name="State").inner_text()
        assert markup in page.inner_text("main") and not page.locator("script").count()
    name = "First Reviewer (first)"
    assert trail(site)[1:] == [
        ("under_review", name, "Taken under review."),
        ("under_review", name, markup),
        ("confirmed", name, "Charts agree.\nSo do the dates."),
        ("closed", name, "Label updated"),
    ]
    assert trail(site, 2)[-1] == trail(site)[-1]
    assert site.json("signal", "list") == [] and site.json("verify")["ok"]


def forged(page):
    """The signal's form with its real token, as if that had leaked."""
    token = page.input_value("[name=csrf_token]")
    return (
        f'<form method="post" action="{page.evaluate("location.origin")}/signals/1">'
        f'<input name="csrf_token" value="{token}"><input name="progress" value="2">'
        '<input name="why" value="forged"><button name="action" value="refuted">Send</button>'
        "</form>"
    )


def test_a_visitor_who_is_not_signed_in_changes_nothing(site, browser):
    with served(site, browser) as page:
        page.goto("/signals/1")
        assert not page.locator("textarea").count()
        page.goto("/sign-in")
        page.set_content(forged(page))
        assert press(page, "Send") == 403
    assert len(trail(site)) == 1


def test_a_form_from_another_origin_changes_nothing(site, browser):
    class Neighbour(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(form.encode())

    with (
        served(site, browser) as page,
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), Neighbour) as neighbour,
    ):
        threading.Thread(target=neighbour.serve_forever, daemon=True).start()
        page.goto("/signals/1")
        sign_in(page)
        form = forged(page)
        page.goto(f"http://127.0.0.1:{neighbour.server_port}/")
        assert press(page, "Send") == 403 and len(trail(site)) == 1
        neighbour.shutdown()
        page.goto("/signals/1")
        page.set_content(form)
        press(page, "Send")
    assert trail(site)[-1][0] == "refuted"  # so only its origin was wrong


@pytest.mark.parametrize(("proxy", "steps"), [("127.0.0.2", 1), ("127.0.0.1", 2)])
def test_a_header_signs_in_only_from_the_trusted_address(site, browser, proxy, steps):
    with served(site, browser, sign_in_header="X-User", trusted_proxies=[proxy]) as page:
        page.set_extra_http_headers({"X-User": "first", "X-Forwarded-For": "127.0.0.2"})
        page.goto("/sign-in")
        page.set_content(forged(page))
        press(page, "Send")
    assert len(trail(site)) == steps


def test_a_programme_fits_a_phone_and_its_cells_lead_to_their_monitors(tmp_path, browser):
    site = Site(tmp_path, tables=two_brands()).configure(monitor=[], programme=[programme()])
    with served(site, browser, "2020-01-15") as page:
        page.set_viewport_size({"width": 360, "height": 740})
        for path in ("/programmes/autumn/report.html", "/programmes/autumn"):
            page.goto(path)
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.get_by_role("link", name="Young men").click()
        page.locator(".matrix a").last.click()
        assert page.inner_text("h1") == "autumn-wren-safe-young-men"
