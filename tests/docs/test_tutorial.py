"""The tutorial's commands run as written, and show what it says they do."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.review import PASSWORD, press, sign_in
from tests.support.site import COMMAND, Process, fetch, wait_for

ROOT = Path(__file__).parents[2]
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed"),
]


def review_in_browser(browser, folder):
    with (folder / "surveillance.toml").open("a") as file:
        file.write('[web]\nlisten = "127.0.0.1:0"\n')
    with Process([*COMMAND, "run"], folder) as daemon, browser.new_page() as page:
        page.goto(f"{daemon.url}/signals/1")
        for words in ("After chart review", "infants-vaccine-seizure-girls", "Side by side"):
            assert words in page.inner_text("main")
        sign_in(page, "me")
        press(page, "Take under review")
        press(page, "Confirm", "The charts agree.")
        press(page, "Close", "The label was changed.")
        wait_for(lambda: "Waiting for data" in fetch(daemon.url)[1])
        assert daemon.stop() == 0


def test_from_an_extract_to_a_reviewed_signal(tmp_path, browser):
    def run(*command):
        options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(ROOT)}, "text": True}
        done = subprocess.run(command, input=f"{PASSWORD}\n", capture_output=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    shown, page = "", (ROOT / "docs/tutorial.md").read_text()
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if kind == "toml":
            (tmp_path / "surveillance.toml").write_text(block)
        elif kind == "python":
            run(sys.executable, "-c", block)
        elif block == "surveil run\n":
            review_in_browser(browser, tmp_path)
        else:
            shown += run("sh", "-ec", f'surveil() {{ {" ".join(COMMAND)} "$@"; }}\n{block}')
    assert "3 monitors (open signal 3)" in shown and "3 have that or more" in shown
    assert "Closed as confirmed" in (tmp_path / "report.html").read_text()
    signal = json.loads(run(*COMMAND, "signal", "show", "1", "--json"))
    first, again = (
        float(re.search(r"\d\.\d\d", dossier["headline"])[0])
        for dossier in (signal["current"]["dossier"], signal["reviewed_dossier"])
    )
    assert again == pytest.approx(first, rel=0.15) and again != first
