import pytest

from surveillance.diagnostics.advice import advise_monitor
from surveillance.errors import InputError
from surveillance.protocol.monitor import Monitor
from surveillance.settings.configuration import load_configuration
from tests.support.command import surveil
from tests.support.site import monitor


@pytest.fixture
def starter(tmp_path):
    assert surveil("init", tmp_path).status == 0
    return tmp_path / "surveillance.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "lag_days",
            "lag_day",
            "monitor['mmr-convulsions']: unknown key 'lag_day'; did you mean 'lag_days'?",
        ),
        ("[web]", "[web]\nmin_cell_count = 10", "'min_cell_count'; it belongs in [privacy]"),
        ("min_age_days = 366", "lag_days = 3", "it belongs in [[monitor]], above its design"),
        ("[web]", "[webb]", "did you mean 'web'?"),
        ('"6 months"', '"half a year"', "interval: 'half a year' is not an interval"),
        ('"6 months"', '"0 days"', "is not an interval"),
        ('"mmr.risk"', '"mmr.rsk"', "did you mean 'mmr.risk'?"),
        (
            "from = 6, to = 11",
            "from = 12, to = 11",
            "windows['risk']: `from` (12) is after `to` (11)",
        ),
        ("from = 6", 'from = "forever"', 'only `to` may be "forever"'),
        ("from = 6", "from = true", "is not a day number"),
        ("to = 11", "to = 11, control = true", 'needs kind = "scri"'),
        ('name = "pre"', 'name = "risk"', "two windows are named 'risk'"),
        ("[426, 486", "[486, 426", "cuts must rise"),
        ("alpha = 0.01", "alpha = 5", "sprt.alpha: should be less than 1"),
        ("threshold = 3", "threshold = nan", "threshold"),
        ("2024-01-01", "2024", "start: must be a date"),
        ('["R56.0"]', "[780.3]", "write each code in quotes"),
        ("[[monitor]]", "[monitor]", "[[double brackets]]"),
        ("127.0.0.1:8000", "0.0.0.0:8000", "set password or token, or allow_anonymous = true"),
        (
            'files = "data"',
            'url = "postgresql://u:${NOT_SET}@h/d"',
            "source.url: the environment variable NOT_SET",
        ),
        ("lag_days = 30", "lag_days = ", "line"),
        ('name = "mmr-convulsions"', 'name = "a\\nBcc: x@example.org"', "printable"),
        (
            "version = 1",
            'recipients = ["a@example.org, b@example.org"]',
            "is not one email address",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(starter, old, new, message):
    edit(starter, old, new)
    ran = surveil("check", "-c", starter)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert str(starter) in ran.err


def test_every_commented_line_of_the_starter_is_valid(starter, monkeypatch):
    for name in ("STORE_PASSWORD", "MAIL_PASSWORD"):
        monkeypatch.setenv(name, "p@ss/w:rd#")
    text = starter.read_text()
    optional = text[text.index("# [store]") : text.index("[web]")]
    kept = [line[2:] for line in optional.splitlines() if " = " in line or line.endswith("]")]
    edit(starter, optional, "\n".join(kept) + "\n")
    configuration = load_configuration(starter)
    assert configuration.store_url.password == "p@ss/w:rd#"
    assert configuration.email.password.get_secret_value() == "p@ss/w:rd#"
    assert "p@ss" not in repr(configuration)


def test_the_campaign_monitor_of_the_starter_is_valid(starter):
    edit(starter, "# subgroups", "subgroups")
    monitors = load_configuration(starter).programme[0].monitors.values()
    assert [one.preset for one in monitors] == ["campaign"] * 4
    assert not advise_monitor(next(iter(monitors)))


def test_paths_are_relative_to_the_file(starter, monkeypatch):
    configuration = load_configuration(starter)
    assert configuration.source.files == starter.parent / "data"
    assert configuration.store_url.database == str(starter.parent / "surveillance.sqlite")
    monkeypatch.setenv("SURVEIL_STORE_URL", "postgres://surveil@127.0.0.1/other")
    assert load_configuration(starter).store_url.drivername == "postgresql+psycopg"


def test_init_never_overwrites(starter):
    starter.write_text("mine")
    assert surveil("init", starter.parent).status == 2
    assert starter.read_text() == "mine"


def test_a_monitor_needs_a_test():
    with pytest.raises(InputError, match="at least one test"):
        Monitor.parse(monitor(sprt=None, cusum=None), "monitor")


def test_a_later_optional_key_leaves_a_stored_protocol_unchanged():
    class LaterMonitor(Monitor):
        new_key: int = 7

    stored = Monitor.parse(monitor(), "monitor").protocol()
    assert LaterMonitor.parse(monitor(new_key=7), "monitor").protocol() == stored
    assert LaterMonitor.parse(monitor(new_key=8), "monitor").protocol() != stored


def test_other_spellings_of_a_protocol_are_no_change():
    one = monitor(interval="1 year", design={"outcome": ["B", "A"]})
    other = monitor(interval="12 months", design={"outcome": [" A", "B"], "kind": "sccs"})
    assert Monitor.parse(one, "a").changes_from(Monitor.parse(other, "b")) == []
