"""`surveil fit`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import JsonOption
from jobs.cli.output import (
    print_json,
    print_sections,
    progress_bar,
    warn,
    writing,
)
from jobs.cli.quick_start import loading
from surveillance.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from surveillance.settings.study import Study

_CHART_SUFFIXES = (".png", ".svg", ".pdf")
_TABLE_SUFFIXES = (".csv", ".parquet")


def fit(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    as_json: JsonOption = False,
    forest: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the forest plot (.png, .svg, .pdf).")
    ] = None,
    age_curve: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the fitted age curve, likewise.")
    ] = None,
    risk_curve: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the design's smooth risk curve, likewise."),
    ] = None,
    split_table: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write days and events by stratum and cell (.csv, .parquet), to refit elsewhere.",
        ),
    ] = None,
) -> None:
    """Run one retrospective analysis. Needs no store."""
    with loading():
        from surveillance.api.studies import run_study
        from surveillance.compute import open_workers
        from surveillance.reporting.fit.tables import fit_sections
        from surveillance.settings.study import load_study
        from surveillance.sources import open_source

    study = load_study(study_file)
    _check_file("--forest", forest, _CHART_SUFFIXES)
    _check_file("--age-curve", age_curve, _CHART_SUFFIXES)
    _check_file("--risk-curve", risk_curve, _CHART_SUFFIXES)
    _check_file("--split-table", split_table, _TABLE_SUFFIXES)
    if risk_curve and not study.design.risk_curve:
        raise InputError("--risk-curve needs a design with a curve; add risk_curve = {}")
    if split_table:
        _check_split_table(split_table, study)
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
        print_sections(fit_sections(result, study.design, result.diagnostics, result.advice))
    if forest:
        _save(result.plot_forest(), forest)
    if age_curve:
        _save(result.plot_age(), age_curve)
    if risk_curve:
        _save(result.plot_risk(), risk_curve)
    if split_table:
        _write_table(result.split_table(), split_table)


def _check_file(option: str, path: Path | None, suffixes: tuple[str, ...]) -> None:
    """Refuse a bad output path before the fit, which may take a while."""
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"{option} {path}: end the name in one of {', '.join(suffixes)}")
    if path and not path.parent.is_dir():
        raise InputError(f"{option} {path}: the folder {path.parent} does not exist; create it")


def _check_split_table(path: Path, study: "Study") -> None:
    from surveillance.settings.source import TABLES
    from surveillance.studies.split_table import refusal_to_split
    from surveillance.tabular.columns import plain_name

    if refusal := refusal_to_split(study.design):
        raise InputError(f"--split-table: {refusal}")
    if source := study.source.files:
        names = {plain_name(Path(n).stem) for n in (*TABLES, *study.source.tables.values())}
        is_table = path.resolve().parent == source.resolve() and plain_name(path.stem) in names
        if is_table or path.resolve() == source.resolve():
            raise InputError(
                f"--split-table {path}: the source is read from there; use another name"
            )


def _save(figure: "Figure", path: Path) -> None:
    with writing(path):
        figure.savefig(path, dpi=200)


def _write_table(table: "pd.DataFrame", path: Path) -> None:
    from surveillance.reporting.spreadsheet import defused

    with writing(path):
        if path.suffix.lower() == ".parquet":
            table.to_parquet(path, index=False)
            return
        for name in table.select_dtypes("category"):
            table[name] = table[name].cat.rename_categories(defused)
        table.rename(columns=defused).to_csv(path, index=False)
