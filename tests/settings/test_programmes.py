import tomllib
from pathlib import Path

import pandas as pd
import pytest

from surveillance.errors import InputError
from surveillance.settings.configuration import load_configuration
from tests.support.review import programme
from tests.support.site import toml


@pytest.fixture
def load(tmp_path):
    def load(**keys):
        path = tmp_path / "surveillance.toml"
        path.write_text(f'source = {{files = "."}}\nprogramme = {toml([programme(**keys)])}')
        return load_configuration(path).monitors_by_name

    return load


def test_a_monitor_stands_for_each_combination(load):
    assert list(load(exposures={"lark": {"codes": ["LARK"]}})) == [
        "autumn-lark-harm-all",
        "autumn-lark-harm-young-men",
        "autumn-lark-safe-all",
        "autumn-lark-safe-young-men",
    ]
    assert next(iter(load(subgroups=None))) == "autumn-lark-harm"
    pattern = "{outcome}_{exposure}.{subgroup}"
    assert next(iter(load(subgroups=None, monitor_names=pattern))) == "harm_lark"


def test_an_entry_overrides_the_programme(load):
    own = {
        "outcome": ["X"],
        "first_event_only": True,
        "version": 3,
        "lag_days": 1,
        "windows": [{"name": "early", "from": 0, "to": 2}],
        "window": "early",
        "cusum": False,
        "sprt": {"relative_incidence": 2, "alpha": 0.01, "beta": 0.1},
    }
    amended = {"outcome": ["Y"], "to": 42, "cusum": {"threshold": 7}}
    monitors = load(outcomes={"x": own, "y": amended}, subgroups={"all": {"version": 2}})
    x, y = monitors["autumn-wren-x-all"], monitors["autumn-wren-y-all"]
    assert (x.version, x.lag_days, x.window, x.tests) == (3, 1, "wren.early", ("sprt",))
    assert x.design.first_event_only and not y.design.first_event_only
    assert (y.version, y.cusum.written()) == (2, {"relative_incidence": 3, "threshold": 7})
    assert y.design.windows[0].written() == {"name": "risk", "from": 1, "to": 42}


def test_an_outcome_and_a_subgroup_both_narrow(load):
    outcomes = {
        "loss": {"outcome": ["O03"], "subgroup": {"sex": "F"}},
        "fits": {"outcome": ["R56"], "max_age_years": 5},
    }
    subgroups = {
        "young-men": {"subgroup": {"sex": "M"}, "max_age_years": 39},
        "old": {"min_age_years": 65},
    }
    monitors = load(outcomes=outcomes, subgroups=subgroups, design={"subgroup": {"region": "N"}})
    assert [name for name in monitors if "lark" in name] == [
        "autumn-lark-loss-old",
        "autumn-lark-fits-young-men",
    ]
    design = monitors["autumn-lark-fits-young-men"].design
    assert (design.max_age_years, dict(design.subgroup)) == (5, {"region": ("N",), "sex": ("M",)})


def test_a_programme_shares_one_error_rate(load):
    test = {"cusum": False, "maxsprt": {"alpha": 0.05, "max_events": 100}}
    assert {m.family.written()["size"] for m in load(family=True, **test).values()} == {8}
    [family] = {m.family for m in load(family={"size": 20}, **test).values()}
    assert family.written() == {"name": "autumn", "size": 20}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"outcoms": {}}, "did you mean 'outcomes'"),
        ({"kind": "scri"}, "it belongs in design"),
        ({"outcomes": None}, "outcomes: needs a table"),
        ({"outcomes": {"a": {"codes": ["A"]}}}, "outcomes.a: unknown key 'codes'"),
        ({"exposures": {"a": {}}}, "exposures.a: needs its codes"),
        ({"windows": None}, "needs windows"),
        ({"window": "rsk"}, "did you mean 'risk'"),
        ({"interval": "often"}, "programme['autumn']: interval"),
        ({"subgroups": {"a": {}, "b": {"lag_days": -1}}}, "subgroups.b: lag_days"),
        ({"subgroups": {"a": {"min_age_years": 9, "max_age_years": 8}}}, "nobody is observed"),
        ({"monitor_names": "{outcome}"}, "two monitors are named 'harm'"),
        ({"monitor_names": "{brand}"}, "monitor_names must be"),
        ({"control_to": 50}, "control_to needs exactly one window"),
        ({"outcomes": "absent.csv"}, "absent.csv does not exist"),
    ],
)
def test_a_mistake_is_told_once_with_its_place(load, keys, said):
    with pytest.raises(InputError) as refusal:
        load(**keys)
    assert str(refusal.value).count(said) == 1


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_a_spreadsheet_gives_the_same_outcomes(load, tmp_path, form):
    rows = pd.DataFrame(
        {
            "Label": ["Bell's palsy", "Myocarditis"],
            "Codes": ["G51.0", "I40*; I41*"],
            "Except": [None, "I40.0"],
            "To": [42, None],
            "First event only": [True, None],
            "CUSUM.Threshold": [None, "5,5"],
            "Notes": ["=1+1", None],
        }
    )
    path = tmp_path / f"outcomes.{form}"
    rows.to_csv(path, index=False) if form == "csv" else rows.to_excel(path, index=False)
    by_hand = {
        "bell-s-palsy": {
            "label": "Bell's palsy",
            "outcome": ["G51.0"],
            "windows": [{"name": "risk", "from": 1, "to": 42}],
            "first_event_only": True,
        },
        "myocarditis": {
            "outcome": {"codes": ["I40*", "I41*"], "except": ["I40.0"]},
            "cusum": {"relative_incidence": 3, "threshold": 5.5},
        },
    }
    assert load(outcomes=path.name) == load(outcomes=by_hand)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,codes,windw\na,A,1", "unknown column 'windw'"),
        ("name,codes\na,A\nb,", "row 3 has no codes"),
        ("name,codes\na,A\na,B", "row 3 repeats 'a'"),
        ("name,codes\na,1.23E+11", "rounded or broken"),
        ("name;codes\na;780,31", "took for a number"),
        ("name,codes,to\na,A,soon\nb,B,9", "outcomes.a: windows['risk'].to"),
    ],
)
def test_a_faulty_spreadsheet_is_refused(load, tmp_path, text, said):
    (tmp_path / "outcomes.csv").write_text(text)
    with pytest.raises(InputError) as refusal:
        load(outcomes="outcomes.csv")
    assert said in str(refusal.value)


def test_the_example_has_360_monitors_in_under_80_lines():
    path = Path(__file__).parents[2] / "config/programme.toml"
    assert len(load_configuration(path).monitor) == 360
    assert len(path.read_text().splitlines()) < 80
    assert "monitor" not in tomllib.loads(path.read_text())
