import shutil

import pytest

from jobs.demo.mailbox import as_web_page
from surveillance.settings.web import WebSettings
from surveillance.web.server import WebServer
from tests.support.web import context_of

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed"),
    pytest.mark.xdist_group("varied"),
]


@pytest.fixture(scope="module")
def root(varied):
    with varied.service() as service:
        server = WebServer(WebSettings(listen="127.0.0.1:0"), context_of(service))
        server.start()
        yield server.url


@pytest.fixture
def page(browser, root):
    """Fails a test whose pages log an error, or ask anything of another host."""
    page, faults = browser.new_page(base_url=root), []
    page.on("console", lambda entry: entry.type == "error" and faults.append(entry.text))
    page.on("request", lambda r: r.url.startswith((root, "data:")) or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


def images_loaded(page):
    return page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")


def test_from_the_overview_to_a_dossier(page, markup):
    page.goto("/")
    assert page.inner_text("h1") == "1 finding is open"
    assert page.locator("h2").all_inner_texts() == [
        "Monitors with a signal",
        "Need attention",
        "Monitors",
    ]
    assert markup in page.inner_text("main")
    for name, state in (("broken", "Failing"), ("empty", "No usable data")):
        row = page.get_by_role("row").filter(has=page.get_by_role("link", name=name))
        assert state in row.inner_text() and "Monitoring" not in row.inner_text()

    page.get_by_role("link", name="harm").click()
    page.wait_for_load_state()
    assert page.inner_text(".lead") == markup
    assert page.title().startswith("harm")
    assert page.locator("script, img[src=x]").count() == 0
    assert images_loaded(page) == [True] * 6
    for words in ("allowing for repeated looks", "from day 1 to day 28", "a look typically had"):
        assert words in page.inner_text("main")
    assert markup in page.get_by_role("region", name="Audit log").inner_text()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download as CSV").click()
    assert download.value.suggested_filename == "harm-looks.csv"

    page.get_by_role("link", name="Read the dossier").first.click()
    page.wait_for_load_state()
    assert markup in page.inner_text("body")
    assert page.locator("script, img[src=x]").count() == 0


def test_the_keyboard_alone_finds_and_opens_a_monitor(page):
    page.goto("/")
    for _ in range(8):
        page.keyboard.press("Tab")
    page.keyboard.type("quiet")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert "1 monitor found" in page.inner_text("main")
    for _ in range(10):
        page.keyboard.press("Tab")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert page.inner_text("h1") == "quiet"


@pytest.mark.parametrize(
    "path",
    [
        "/",
        "/data",
        "/monitors/rare",
        "/monitors/broken",
        "/monitors/empty",
        "/monitors/harm/dossiers/1",
    ],
)
def test_a_page_fits_a_phone(page, path):
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.goto(path).status == 200
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert all(images_loaded(page))


def test_the_signal_email_shows_its_charts_and_links_to_the_page(page, varied, markup):
    page.set_content(as_web_page(varied.mail.only("Signal").as_bytes()))
    assert markup in page.inner_text("body")
    assert images_loaded(page) == [True]
    assert page.get_by_role("link").first.get_attribute("href").endswith("/signals/1")
