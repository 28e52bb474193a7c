import json
import shutil
import subprocess
from pathlib import Path
from urllib.parse import quote
from urllib.request import Request

import pytest
import yaml
from sqlalchemy import Engine, event

from surveillance.web.metrics import METRICS
from tests.support.postgres import free_port
from tests.support.site import Process, fetch, monitor, wait_for
from tests.support.web import client_of

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "config"

needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="Prometheus is not installed",
)


def promtool(*arguments, **options):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@needs_prometheus
def test_the_rules_pass_their_unit_tests():
    promtool("check", "config", "prometheus.yml", cwd=CONFIG / "prometheus")
    promtool("test", "rules", "rules.test.yml", cwd=CONFIG / "prometheus")


@needs_prometheus
@pytest.mark.long
def test_prometheus_scrapes_the_daemon_and_answers_every_grafana_query(site):
    site.configure(monitor=[monitor(), monitor("safe")], web={"token": "t0ken"})
    (site.folder / "token").write_text("t0ken")
    settings = yaml.safe_load((CONFIG / "prometheus/prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    settings["rule_files"] = [str(CONFIG / "prometheus/rules.yml")]
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        status, body = fetch(f"http://{address}/api/v1/query?query={quote(expression)}")
        assert status != 400, body
        return json.loads(body)["data"]["result"] if status == 200 else []

    with site.daemon() as daemon:
        settings["scrape_configs"][0].update(
            static_configs=[{"targets": [daemon.url.removeprefix("http://")]}],
            authorization={"credentials_file": "token"},
        )
        (site.folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
        flags = [
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address={address}",
        ]
        with Process(["prometheus", *flags], site.folder):
            wait_for(lambda: len(site.mail.messages) == 2)
            wait_for(lambda: query('ALERTS{alertname="SurveilOpenSignal", monitor="harm"}'))
            dashboard = json.loads((CONFIG / "grafana/dashboards/surveillance.json").read_text())
            targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
            assert len(targets) > 10
            for target in targets:
                wait_for(lambda: query(target["expr"].replace("$monitor", ".*")), 20)  # noqa: B023
            assert query("sum(surveil_store_up)")[0]["value"][1] == "1"
        scrape = Request(f"{daemon.url}/metrics", headers={"Authorization": "Bearer t0ken"})
        promtool("check", "metrics", input=fetch(scrape)[1])


@pytest.mark.long
def test_a_scrape_asks_the_store_no_more_often_for_more_monitors(site):
    def statements(monitors):
        site.configure(monitor=[monitor(f"m{n}", "HARM") for n in range(monitors)])
        site.once("2019-07-15")
        asked = []

        def note(connection, cursor, statement, *_):
            asked.append(statement)

        with client_of(site) as client:
            event.listen(Engine, "before_cursor_execute", note)
            scraped = client.get("/metrics").text
            event.remove(Engine, "before_cursor_execute", note)
        assert scraped.count("surveil_looks_total{") == monitors
        return len(asked)

    assert 0 < statements(1) == statements(4)


def test_every_metric_is_documented():
    manual = (ROOT / "docs/reference/metrics.md").read_text()
    assert [name for name in METRICS if f"`surveil_{name}`" not in manual] == []
