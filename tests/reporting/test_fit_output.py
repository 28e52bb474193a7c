import io
import math

import pytest

import surveillance
from surveillance.likelihood.results import Estimate, not_estimable
from surveillance.reporting.fit.forest import forest_plot
from tests.support.cohorts import frames, vaccinated
from tests.support.command import surveil
from validation.published import design_of

STUDY = """
[source]
files = "."
[design]
outcome = ["{outcome}"]
{keys}
[[design.exposure]]
name = "x"
codes = ["X"]
windows = [{{ name = "risk", from = 0, to = 14 }}]
"""


@pytest.fixture
def tables():
    return frames(vaccinated(1, 120))


@pytest.fixture
def study(tmp_path, tables):
    def write(keys="", outcome="Y"):
        for name, frame in tables.items():
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "study.toml").write_text(STUDY.format(keys=keys, outcome=outcome))
        return tmp_path / "study.toml"

    return write


def test_text_json_and_frame_tell_the_same(study, tables):
    result = surveillance.fit(design_of({"risk": (0, 14)}).written(), tables)
    row = result.to_frame().loc["x.risk"]
    assert surveil("fit", study(), "--json").json() == result.to_dict()
    cells = f"x.risk 0 to 14 {row.events:.0f} {row.ri:.2f} {row.ci_low:.2f} to {row.ci_high:.2f}"
    for text in (surveil("fit", study()).out, repr(result)):
        assert cells in " ".join(text.split())
        assert "Outcome records read 120" in " ".join(text.split())


@pytest.mark.parametrize(
    "keys",
    [
        "",
        'model = "semiparametric"',
        'model = "event-dependent-exposure"',
        'model = "event-dependent-observation"',
        'kind = "case-crossover"',
        'kind = "sequence-symmetry"',
        "age_spline_df = 3\nseason_spline_df = 3\nbootstrap = {}",
    ],
)
def test_no_cases_is_a_result_with_a_note(study, keys):
    ran = surveil("fit", study(keys, outcome="y"), "--json")
    assert (ran.json()["cases"], ran.json()["estimates"]["x.risk"]["ri"]) == (0, None)
    assert "no cases" in ran.json()["notes"][0]
    assert "'Y'" in ran.err


def test_an_empty_table_is_pointed_out(study, tables):
    tables["exposures"] = tables["exposures"].iloc[:0]
    assert "exposures has no rows" in surveil("fit", study()).out


def test_charts_are_written(study, tmp_path):
    forest, age = tmp_path / "forest.svg", tmp_path / "age.png"
    assert not surveil(
        "fit", study("age_spline_df = 3"), "--forest", forest, "--age-curve", age
    ).status
    assert "x.risk" in forest.read_text()
    assert age.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("--forest", "f.doc", ".png"),
        ("--forest", "absent/f.png", "does not exist"),
        ("--age-curve", "a.png", "needs a design with an age effect"),
    ],
)
def test_a_chart_that_cannot_be_made_is_refused_before_the_fit(
    study, tmp_path, option, name, message
):
    ran = surveil("fit", study(), option, tmp_path / name)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_the_forest_takes_any_label_and_any_estimate():
    estimates = {
        r"$\broken{$": Estimate(0, -math.inf, math.nan, (0.0, 2.5)),
        "infinite": Estimate(3, math.inf, math.nan, (4.0, math.inf)),
        "unknown": not_estimable(),
    }
    figure = forest_plot(estimates)
    figure.savefig(io.BytesIO(), format="png")
    texts = [label.get_text() for label in figure.axes[0].child_axes[0].get_yticklabels()]
    assert texts == ["0 (0 to 2.50)", "∞ (4.00 to ∞)", "not estimable"]


def test_names_stay_text_in_a_notebook(tables):
    html = surveillance.fit(design_of({"<b>": (0, 14)}).written(), tables)._repr_html_()
    assert "x.&lt;b&gt;" in html
    assert "<b>" not in html
