import csv
import io
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.mail import text_of
from tests.support.site import monitor
from tests.support.web import client_of

pytestmark = pytest.mark.xdist_group("varied")


@pytest.fixture
def client(varied):
    with client_of(varied) as client:
        yield client


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def test_the_api_lists_the_most_urgent_first(client, odd_name):
    listed = [(one["monitor"], one["state"]) for one in client.get("/api/monitors").json]
    assert listed[:3] == [("harm", "signal"), ("broken", "failing"), ("empty", "no_data")]
    assert {("quiet", "monitoring"), (odd_name, "monitoring")} < set(listed)


def test_the_api_and_csv_agree_with_the_command_line(client, varied):
    exact = [{key: look[key] for key in ("events", "cusum", "maxsprt")} for look in varied.looks()]
    served = client.get("/api/monitors/harm/looks").json
    assert [{key: look[key] for key in exact[0]} for look in served] == exact
    rows = csv.DictReader(io.StringIO(client.get("/monitors/harm/looks.csv").text))
    assert [float(row["cusum_statistic"]) for row in rows] == [
        x["cusum"]["statistic"] for x in exact
    ]
    whole = client.get("/api/monitors/harm").json
    assert whole["history"] == served
    assert 0.7 < whole["restatement"]["typical_completeness"] < 0.9
    assert len(client.get("/api/signals").json) == len(whole["signals"]) == 3


def test_small_counts_are_masked_everywhere_but_the_command_line(client, varied):
    exact = [look["events"] for look in varied.looks("rare")]
    masked = ["<5" if 0 < count < 5 else count for count in exact]
    assert masked[-1] == "<5"
    served = client.get("/api/monitors/rare/looks").json
    assert [look["events"] for look in served] == masked
    assert served[-1]["expected_in_window"] is None
    rows = csv.DictReader(io.StringIO(client.get("/monitors/rare/looks.csv").text))
    assert [row["events"] for row in rows] == list(map(str, masked))
    assert client.get("/monitors/rare").text.count('">&lt;5</td>') >= masked.count("<5")
    counted = [s.labels["monitor"] for s in samples(client) if s.name == "surveil_last_look_events"]
    assert "harm" in counted and "rare" not in counted


def test_an_email_masks_too(site):
    site.configure(privacy={"min_cell_count": 1000}, monitor=[monitor("safe")]).once()
    text = text_of(site.mail.only("No signal"))
    assert "so far: <1000 events" in text and "Events in the window: <1000 Relative" in text


def test_an_odd_name_has_its_pages_and_labels(client, odd_name):
    for below in ("", "/looks.csv", "/charts/cusum.svg"):
        assert client.get(f"/monitors/{quote(odd_name, safe='')}{below}").status_code == 200
    assert odd_name in {sample.labels.get("monitor") for sample in samples(client)}
    assert all(sample.name.startswith("surveil_") for sample in samples(client))


@pytest.mark.parametrize(
    "path",
    [
        "/monitors/nobody",
        "/monitors/%00",
        "/monitors/harm?version=7",
        "/monitors/harm?version=x",
        "/monitors/harm/dossiers/5",
        "/monitors/broken/charts/sprt.svg",
        "/api/monitors/nobody",
    ],
)
def test_what_does_not_exist_is_not_found(client, path):
    assert client.get(path).status_code == 404


def test_it_is_read_only_and_answers_only_to_its_own_name(client):
    assert client.post("/api/signals").status_code == 405
    assert client.get("/", headers={"Host": "elsewhere.example"}).status_code == 403


def test_a_password_or_token_guards_all_but_the_probes(site):
    site.configure(web={"listen": "0.0.0.0:8000", "password": "pässword", "token": "t0ken"}).json(
        "migrate"
    )
    with client_of(site) as client:
        for path in ("/", "/metrics", "/api/monitors", "/static/dashboard.css"):
            assert client.get(path).status_code == 401
            assert client.get(path, auth=("anyone", "wrong")).status_code == 401
            assert client.get(path, headers={"Authorization": "Bearer "}).status_code == 401
            assert client.get(path, auth=("anyone", "pässword")).status_code == 200
            assert client.get(path, headers={"Authorization": "Bearer t0ken"}).status_code == 200
        assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]


@pytest.mark.long
def test_a_thousand_monitors_are_paged_and_searchable(site):
    site.configure(monitor=[monitor(f"pair-{number:03}", "SAFE") for number in range(1000)])
    with site.service() as service:
        service.register()
    with client_of(site) as client:
        assert "1,000 monitors need attention" in client.get("/").text
        assert client.get("/?page=10").text.count('href="/monitors/pair-9') == 100
        assert client.get("/?q=PAIR-12+overdue").text.count('href="/monitors/') == 10
