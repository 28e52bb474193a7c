import pytest

from tests.support.mail import MailServer
from tests.support.site import Site, monitor

MARKUP = '<img src=x onerror="document.title=1"><script>document.title=2</script> & "more"'
ODD_NAME = 'a/b "c" <i>é</i> \\ ?#%'


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def odd_name():
    return ODD_NAME


@pytest.fixture(scope="session")
def varied(tmp_path_factory):
    """A store with a monitor in each of the main states, and a restatement."""
    with MailServer() as mail:
        site = Site(tmp_path_factory.mktemp("varied"), mail)
        site.in_source(
            "UPDATE events SET code = 'RARE' WHERE rowid % 60 = 0",
            "UPDATE events SET code = 'LATE' WHERE rowid % 10 = 1",
            "INSERT INTO events VALUES ('patient-00001', 'BAD', 'soon')",
        )
        # The long interval keeps the next look in the future, whatever today is.
        lasting = {
            "start": "1920-01-01",
            "interval": "100 years",
            "design": {"study_start": "2019-01-01", "study_end": None},
        }
        monitors = [
            monitor(description=MARKUP, maxsprt={"alpha": 0.01, "max_events": 500}),
            monitor("quiet", "SAFE", **lasting),
            monitor("broken", "BAD"),
            monitor("empty", "NOTHING", **lasting),
            monitor("rare"),
            monitor(ODD_NAME, "SAFE", **lasting),
        ]
        # On a busy machine too, the email waits for its dossier.
        site.configure(
            monitor=monitors, service={"overdue_days": 50_000, "dossier_wait_seconds": 600}
        )
        assert site.run("once", "--as-of", "2022-01-15").status == 1
        site.in_source("UPDATE events SET code = 'HARM' WHERE code = 'LATE'")
        site.json("recheck", "harm")
        site.json("signal", "set", 1, "under_review", "--why", MARKUP, "--by", MARKUP)
        yield site
