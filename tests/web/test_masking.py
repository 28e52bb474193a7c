"""No single page or file gives a masked count away."""

import re
from collections import defaultdict
from itertools import product

import pytest

from surveillance.reporting.dossier.masking import masked_content
from surveillance.reporting.masking import Masking
from tests.support.site import monitor
from tests.support.web import client_of

MASKING = Masking(5)


@pytest.mark.parametrize("parts", [1, 2, 3, 4])
def test_a_total_never_settles_a_masked_part(parts):
    alike = defaultdict(list)
    for counts in product(range(1, 5), repeat=parts):
        alike[MASKING.sum_bounds(sum(counts) + 9, map(MASKING.bounds, (*counts, 9)))].append(counts)
    for (low, high), group in alike.items():
        assert all(low <= sum(counts) + 9 <= high for counts in group)
        assert len({counts[0] for counts in group}) >= 3


def served(site, kept):
    """With only so many of the second look's events."""
    second = "code = 'SAFE' AND event_date BETWEEN '2019-07-01' AND '2019-12-31'"
    some = f"SELECT rowid FROM events WHERE {second} LIMIT {kept}"
    site.in_source(f"DELETE FROM events WHERE {second} AND rowid NOT IN ({some})")
    site.configure(monitor=[monitor("safe", sprt=None)], store={"url": f"sqlite:///{kept}.sqlite"})
    site.configure(source={"complete_through": "2021-12-31"}).once("2020-07-15")
    with client_of(site) as client:
        return client.get("/api/monitors/safe").json, client.get("/monitors/safe").text


def test_the_total_less_the_other_looks_does_not_give_the_masked_one(site):
    (four, page), (one, _) = served(site, 4), served(site, 1)
    first, masked, third = (look["events"] for look in four["history"])
    assert masked == "<5"
    assert four["events"] == one["events"] == f"{first + third + 1} to {first + third + 4}"
    assert f"{four['events']} events in 3 looks" in page
    assert not re.search(r"[\d.]+ expected without an effect", page)


def test_a_restatement_does_not_give_the_masked_look(site):
    served(site, 2)
    site.in_source("INSERT INTO events SELECT person_id, 'SAFE', '2019-09-09' FROM persons LIMIT 9")
    site.json("recheck")
    with client_of(site) as client:
        restated = client.get("/api/monitors/safe").json["restatement"]["looks"][1]
    assert (restated["late"], restated["events"]) == (9, None)


def dossier(in_window, by_dose=()):
    days = [20] * 12 + list(in_window)
    histogram = {"exposure": "x", "tested": "risk", "first_day": -11, "events": days}
    histogram |= {"expected": [2.5] * len(days), "window": [""] * 12 + ["risk"] * len(in_window)}
    estimates = [{"name": f"x.risk.dose{n}", "events": count} for n, count in enumerate(by_dose, 1)]
    content = {"histogram": histogram, "attrition": [], "estimates": estimates}
    return masked_content(content, MASKING)["histogram"]["bars"][12:]


def test_a_dossiers_bars_give_nothing_away():
    assert [bar["expected"] for bar in dossier([30, 2])] == [2.5, None]
    assert dossier([30, 1, 1]) == dossier([27, 4, 1])
    assert dossier([30, 9], by_dose=[38, 1]) == dossier([33, 9], by_dose=[38, 4])
    assert [(bar["from"], bar["to"], bar["events"]) for bar in dossier([1] * 5)] == [(1, 5, 5)]


def test_the_report_command_keeps_no_expected_count_beside_a_masked_bar(site):
    site.configure(privacy={"min_cell_count": 40})
    report = site.json("report", "harm", "--look", 3)
    bars, main = report["histogram"]["bars"], report["estimate"]["events"]
    others = [row["events"] for row in report["sensitivity"] if isinstance(row.get("events"), int)]
    assert main >= 40 and not [count for count in others if 0 < abs(count - main) < 40]
    assert {bar["expected"] for bar in bars if bar["events"] == "<40"} == {None}
