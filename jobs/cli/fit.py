"""`surveil fit`."""

from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.options import JsonOption
from jobs.cli.output import print_json, progress_bar, warn


def fit(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    as_json: JsonOption = False,
) -> None:
    """Run one retrospective analysis. Needs no store."""
    from surveillance.cases.records import Request
    from surveillance.compute import open_workers
    from surveillance.models.study import fit_study
    from surveillance.settings.study import load_study
    from surveillance.sources import open_source

    study = load_study(study_file)
    design, today = study.design, datetime.now(UTC).date()
    with (
        closing(open_source(study.source)) as source,
        open_workers(study.compute, progress_bar) as workers,
    ):
        records = source.read(Request.of(design))
        for warning in (
            *source.code_warnings("events", design.outcome),
            *source.code_warnings("exposures", design.exposure_codes),
        ):
            warn(warning)
        result = fit_study(records, design, today, source.population, workers)
    print_json(result.to_dict())
