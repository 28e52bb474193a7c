"""`surveil fit`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import JsonOption
from jobs.cli.output import print_json, print_table, progress_bar, say, warn
from surveillance.errors import InputError, SurveilError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHART_SUFFIXES = (".png", ".svg", ".pdf")


def fit(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    as_json: JsonOption = False,
    forest: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the forest plot (.png, .svg, .pdf).")
    ] = None,
    age_curve: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the fitted age curve, likewise.")
    ] = None,
) -> None:
    """Run one retrospective analysis. Needs no store."""
    from surveillance.api.studies import run_study
    from surveillance.compute import open_workers
    from surveillance.reporting.fit.tables import fit_sections
    from surveillance.settings.study import load_study
    from surveillance.sources import open_source

    study = load_study(study_file)
    _check_chart_file("--forest", forest)
    _check_chart_file("--age-curve", age_curve)
    if age_curve and not study.design.adjusts_for_age:
        raise InputError(
            "--age-curve needs a design with an age effect; add age_cuts_days, age_cuts_years, "
            'age_spline_df or model = "semiparametric"'
        )
    with (
        closing(open_source(study.source)) as source,
        open_workers(study.compute, progress_bar) as workers,
    ):
        result = run_study(source, study.design, warn, workers, study.privacy.min_cell_count)
    if as_json:
        print_json(result.to_dict())
    else:
        for number, section in enumerate(fit_sections(result, study.design, result.diagnostics)):
            say("\n" * (number > 0) + section.title, "bold")
            if section.rows:
                print_table(section.headers, section.rows)
            for line in section.lines:
                say(line)
    if forest:
        _save(result.plot_forest(), forest)
    if age_curve:
        _save(result.plot_age(), age_curve)


def _check_chart_file(option: str, path: Path | None) -> None:
    """Before the fit, which may take a while."""
    if path and path.suffix.lower() not in _CHART_SUFFIXES:
        raise InputError(f"{option} {path}: end the name in one of {', '.join(_CHART_SUFFIXES)}")
    if path and not path.parent.is_dir():
        raise InputError(f"{option} {path}: the folder {path.parent} does not exist; create it")


def _save(figure: "Figure", path: Path) -> None:
    try:
        figure.savefig(path, dpi=200)
    except OSError as error:
        raise SurveilError(f"cannot write {path}: {error.strerror}") from None
