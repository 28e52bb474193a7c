import pytest

from surveillance.errors import InputError
from surveillance.protocol import limits
from surveillance.protocol.design import Design
from surveillance.settings.configuration import Configuration
from surveillance.settings.source import SourceSettings
from surveillance.settings.toml_file import read_toml

URL = {"url": "sqlite:///ehr.sqlite"}
WINDOW = {"name": "risk", "from": 0, "to": 7}
EXPOSURE = {"name": "mmr", "codes": ["MMR"], "windows": [WINDOW]}
DESIGN = {"outcome": ["780"], "exposure": [EXPOSURE]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either url"),
        ({**URL, "queries": {"event": "SELECT 1"}}, "did you mean 'events'"),
        ({**URL, "queries": {"events": "SELECT 1; SELECT 2"}}, "one SELECT"),
        ({**URL, "queries": {"events": "SELECT 1"}, "tables": {"events": "a"}}, "keep one"),
        ({**URL, "date_format": "DD/MM/YYYY"}, "day, month and year"),
        ({**URL, "timeout_seconds": 0}, "greater than 0"),
        ({"files": ".", "layout": "omop"}, "only works with url"),
        ({"files": ".", "complete_through": "SELECT 1"}, "only works with url"),
        ({"files": ".", "complete_through": "2024-02-30"}, "complete_through: day"),
        ({"files": ".", "layout": "one-table"}, "go together"),
        ({"files": ".", "encoding": "ansii"}, "not an encoding"),
    ],
)
def test_mistakes_in_source(keys, message):
    with pytest.raises(InputError, match=message):
        SourceSettings.parse(keys, "source")


def test_ages_alone_cannot_serve_a_design_that_needs_dates():
    columns = {"person": "a", "start": "b", "end": "c", "event": "d", "exposures": {"MMR": "e"}}

    def refusal(design, as_monitor=False, **more):
        keys = {"files": "x.csv", "layout": "one-table", "one_table": {**columns, **more}}
        settings = SourceSettings.parse(keys, "source")
        return settings.refusal(Design.parse({**DESIGN, **design}, "d"), as_monitor=as_monitor)

    assert refusal({}) is None
    assert refusal({"season": "month"}, birth_date="dob") is None
    assert "birth_date" in refusal({"season": "month"})
    assert "birth_date" in refusal({"season_spline_df": 4})
    assert "birth_date" in refusal({}, as_monitor=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_toml_in_any_encoding(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_text('# Étude\nname = "Zürich"\n', encoding, newline=newline)
    assert read_toml(tmp_path / "a.toml") == {"name": "Zürich"}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("a = “b”", "curly quotes"), ("a\u00a0= 1", "non-breaking"), (r'a = "C:\data"', "Windows")],
)
def test_toml_slips_are_explained(tmp_path, line, remedy):
    (tmp_path / "a.toml").write_text(f"b = 1\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=f"line 2.*{remedy}"):
        read_toml(tmp_path / "a.toml")


def numbered(table, count):
    return [{**table, "name": f"n{number}"} for number in range(count)]


@pytest.mark.parametrize(
    ("limit", "keys"),
    [
        (limits.MAX_EXPOSURES, lambda n: {"exposure": numbered(EXPOSURE, n)}),
        (
            limits.MAX_WINDOWS,
            lambda n: {"exposure": [{**EXPOSURE, "windows": numbered(WINDOW, n)}]},
        ),
        (limits.MAX_PARAMETERS, lambda n: {"age_cuts_days": list(range(1, n))}),
        (limits.MAX_DAYS, lambda n: {"run_in_days": n}),
        (limits.MAX_DAYS, lambda n: {"exposure": [{**EXPOSURE, "windows": [{**WINDOW, "to": n}]}]}),
    ],
)
def test_a_design_may_reach_each_limit_but_not_pass_it(limit, keys):
    Design.parse({**DESIGN, **keys(limit)}, "design")
    with pytest.raises(InputError, match=f"{limit}|{limit:,}"):
        Design.parse({**DESIGN, **keys(limit + 1)}, "design")


def test_too_many_monitors_are_refused_before_any_is_read():
    content = {"source": URL, "monitor": [{}] * (limits.MAX_MONITORS + 1)}
    with pytest.raises(InputError, match=r"^file: monitor: 10,001 monitors exceed the limit"):
        Configuration.parse(content, "file")
