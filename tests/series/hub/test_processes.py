"""Three sites and their hub as daemons, through kills and files that come late or in part."""

import shutil
from contextlib import ExitStack

import pytest

from jobs.service import utc_now
from tests.support.mail import text_of
from tests.support.network import NAMES, Network, take_looks
from tests.support.reference import assert_matches
from tests.support.site import wait_for

pytestmark = pytest.mark.long


def test_three_sites_and_a_hub(tmp_path, mail, postgres_url):
    network = Network(tmp_path, mail=mail, store_url=postgres_url)
    hub, single = network.hub, network.single()
    take_looks(single, str(utc_now().date()))
    wanted = [{key: look[key] for key in ("events", "sprt", "cusum")} for look in single.looks()]
    last = len(wanted)
    for name, site in network.sites.items():
        # South has no network: its files are carried by hand.
        site.configure(export={"folder": "unsent" if name == "south" else "out", "checks": True})

    def carry(look, share=1.0):
        path = network.file("south", look)
        content = (tmp_path / "south" / "unsent" / path.parent.name / path.name).read_bytes()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content[: round(share * len(content))])

    with ExitStack() as running:
        first_hub = running.enter_context(hub.daemon())
        daemons = {name: running.enter_context(network.sites[name].daemon()) for name in NAMES}
        wait_for(lambda: network.file("north", 1).exists())
        daemons["north"].process.kill()
        network.file("north", last).unlink(missing_ok=True)
        running.enter_context(network.sites["north"].daemon())
        wait_for(lambda: len(list(tmp_path.glob(f"*/*/*/look-{last:05}.json"))) == len(NAMES))

        carry(1), carry(2), carry(3, share=0.5), carry(5)
        wait_for(lambda: "half-written" in first_hub.log)
        wait_for(lambda: len(hub.looks()) == 2)
        first_hub.process.kill()

        carry(3)
        second_hub = running.enter_context(hub.daemon())
        wait_for(lambda: "look 5 has come out of order" in second_hub.log)
        shutil.copytree(
            tmp_path / "south" / "unsent", tmp_path / "south" / "out", dirs_exist_ok=True
        )
        wait_for(lambda: len(hub.looks()) == last)
        wait_for(lambda: any(subject.startswith("Signal") for subject in mail.subjects))

        page = second_hub.get("/monitors/harm")[1]
        assert all(f">{name}</th>" in page for name in NAMES)
        assert second_hub.get("/monitors/harm/sites.svg")[0] == 200
        look = hub.json("signal", "list")[0]["look"]
        dossier = f"/monitors/harm/dossiers/{look}"
        wait_for(lambda: "Agreement between sites" in second_hub.get(dossier)[1])
        assert 'surveil_site_looks_behind{site="south"} 0.0' in second_hub.get("/metrics")[1]

    assert_matches(hub.looks(), wanted, 1e-6)
    assert hub.json("verify")["ok"]
    signal = next(one for one in mail.messages if one["Subject"].startswith("Signal"))
    assert "Heterogeneity" in text_of(signal)
