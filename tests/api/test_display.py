import io

import pandas as pd
import pytest

import surveillance
from tests.support.site import monitor, population


@pytest.fixture(scope="module")
def looks():
    return surveillance.run_monitor(monitor(), population(), as_of="2022-01-15")


def lines_of(axes):
    return {line.get_label(): list(line.get_ydata()) for line in axes.lines}


def test_the_plot_of_looks_draws_their_numbers(looks):
    sprt, cusum, estimate = surveillance.plot_looks(looks).axes
    until_it_ended = list(looks["sprt_statistic"].dropna())
    assert len(until_it_ended) < len(looks)
    assert lines_of(sprt)["Statistic"] == [0, *until_it_ended]
    assert lines_of(cusum)["Statistic"] == [0, *looks["cusum_statistic"]]
    assert lines_of(estimate)["Estimate"] == list(looks["estimate"])


def test_looks_that_were_saved_as_text_give_the_same_picture(looks):
    saved = pd.read_csv(io.StringIO(looks.to_csv()))
    (png, _), (again, _) = (surveillance.plot_looks(one)._repr_png_() for one in (looks, saved))
    assert png.startswith(b"\x89PNG") and png == again


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (lambda looks: looks[:0], "none was due"),
        (lambda looks: looks[1:], "in order from the first"),
        (lambda looks: looks.drop(columns="sprt_upper"), "with all its columns"),
        (lambda looks: looks[["look", "events"]], "with all its columns"),
    ],
)
def test_looks_that_would_mislead_are_not_plotted(looks, changed, message):
    with pytest.raises(surveillance.InputError, match=message):
        surveillance.plot_looks(changed(looks))


def test_looks_without_an_estimate_have_no_panel_for_it():
    with pytest.warns(UserWarning, match="NOTHING"):
        looks = surveillance.run_monitor(monitor(outcome="NOTHING"), population(), "2022-01-15")
    assert len(surveillance.plot_looks(looks).axes) == 2


def test_a_scan_shows_a_users_text_as_text_and_plots_its_days(tmp_path):
    node = r"<b>$\nope$"
    (tmp_path / "tree.csv").write_text(f"node,parent\n{node},\n")
    ids, dose = range(30), pd.Timestamp("2020-06-01")
    tables = {
        "persons": pd.DataFrame({"person_id": ids, "birth_date": "1990-01-01"}),
        "observation_periods": pd.DataFrame(
            {"person_id": ids, "start_date": "2010-01-01", "end_date": "2020-12-31"}
        ),
        "exposures": pd.DataFrame({"person_id": ids, "code": "V", "start_date": dose}),
        "events": pd.DataFrame(
            {
                "person_id": ids,
                "code": node,
                "event_date": dose + pd.to_timedelta([3] * 15 + [4] * 13 + [9, 14], "D"),
            }
        ),
    }
    keys = {"exposure": ["V"], "tree": tmp_path / "tree.csv", "days": [1, 14], "replicates": 99}
    result = surveillance.scan(keys, tables)

    assert node in repr(result)
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert result.to_frame().loc[node, ["from", "to", "events_in_window"]].tolist() == [3, 4, 28]
    figure = result.plot_cluster()
    inside, outside = (
        {round(bar.get_center()[0]): bar.get_height() for bar in bars if bar.get_height()}
        for bars in figure.axes[0].containers
    )
    assert (inside, outside) == ({3: 15, 4: 13}, {9: 1, 14: 1})
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
    with pytest.raises(surveillance.InputError, match="no cluster to plot at the node 'other'"):
        result.plot_cluster("other")
