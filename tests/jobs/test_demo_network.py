import json
import re

import pytest

from tests.support.command import surveil
from tests.support.site import COMMAND, Process, fetch, wait_for


@pytest.mark.long
def test_the_demo_shows_a_hub_that_signals_and_names_its_late_site(tmp_path):
    with Process([*COMMAND, "demo", "--network", "--port", "0"], tmp_path) as demo:
        url = wait_for(lambda: re.search(r"Dashboard +(\S+)", demo.log), 240)[1]
        emails = tmp_path / "surveil-demo/emails"
        [saved] = wait_for(lambda: list(emails.glob("*signal-*larkvax*.html")), 120)
        assert "Heterogeneity" in saved.read_text()
        assert "Missing from look" in fetch(f"{url}monitors/larkvax-seizures")[1]
        assert not json.loads(fetch(f"{url}api/monitors/ploverol-hip-fracture")[1])["signals"]
        assert demo.stop() == 0
    ran = surveil("demo", "--dir", tmp_path / "surveil-demo")
    assert (ran.status, "the other kind of demo" in ran.err) == (2, True)
