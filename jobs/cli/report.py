"""`surveil report`."""

import re
from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption
from jobs.cli.output import print_json, progress_bar, say, warn
from surveillance.errors import InputError
from surveillance.reporting.masking import Masking

if TYPE_CHECKING:
    from surveillance.protocol.calendar import Interval
    from surveillance.protocol.monitor import Monitor


def report(
    target: Annotated[
        str, typer.Argument(metavar="MONITOR|STUDY.toml", help="A monitor's name, or a study file.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="The HTML file. By default NAME-report.html."
        ),
    ] = None,
    look: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="For a monitor: end at this look, not the latest."),
    ] = None,
    window: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For a study: the estimate to examine, like mmr.risk."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the content as JSON; write HTML only with -o.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Write a dossier: the fit with its bias checks, as one HTML file. Needs no store."""
    from surveillance.reporting.dossier.masking import masked_content
    from surveillance.reporting.dossier.page import loss_sentences, render_dossier

    if output and (output.is_dir() or not output.absolute().parent.is_dir()):
        raise InputError(f"cannot write {output}: give -o a file name in a folder that exists")
    if output and output.suffix.lower() == ".toml":
        raise InputError(f"-o {output} would overwrite a TOML file; name an .html file")
    today = datetime.now(UTC).date()
    if target.lower().endswith(".toml"):
        if look:
            raise InputError("--look is for a monitor; to end a study earlier, set study_end")
        content, masking = _of_study(Path(target), window, today)
    else:
        if window:
            raise InputError("--window is for a study; a monitor's dossier is on its tested window")
        content, masking = _of_monitor(config, target, look, today)

    for line in loss_sentences(masked_content(content, masking)):
        warn(line)
    if output or not as_json:
        output = output or Path(re.sub(r"[^\w-]+", "-", content["about"]["name"]) + "-report.html")
        try:
            output.write_text(render_dossier(content, masking), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror}; use -o FILE") from None
    if as_json:
        print_json(masked_content(content, masking))
    else:
        say(content["headline"])
        say(f"Wrote {output}")


def _of_study(path: Path, window: str | None, today: date) -> tuple[dict[str, Any], Masking]:
    from jobs.dossiers.building import build_study_dossier
    from surveillance.compute import open_workers
    from surveillance.settings.study import load_study
    from surveillance.sources import open_source

    study = load_study(path)
    if window:
        try:
            study.design.find_window(window)
        except ValueError as error:
            raise InputError(f"--window: {error}") from None
    name = path.absolute().parent.name if path.stem == "study" else path.stem
    with (
        closing(open_source(study.source)) as source,
        open_workers(study.compute, progress_bar) as workers,
    ):
        content = build_study_dossier(source, name or "study", study.design, window, today, workers)
    return content, Masking(study.privacy.min_cell_count)


def _of_monitor(
    config: Path, name: str, look: int | None, today: date
) -> tuple[dict[str, Any], Masking]:
    from jobs.dossiers.building import build_dossier
    from surveillance.compute import open_workers
    from surveillance.settings.configuration import load_configuration
    from surveillance.sources import open_source

    configuration = load_configuration(config)
    monitor = configuration.find_monitor(name)
    with (
        closing(open_source(configuration.source)) as source,
        open_workers(configuration.compute, progress_bar) as workers,
    ):
        interval = _last_interval(monitor, look, today, source.complete_through())
        content = build_dossier(source, monitor, interval.end, workers)
    return content, Masking(configuration.privacy.min_cell_count)


def _last_interval(
    monitor: "Monitor", look: int | None, today: date, loaded: date | None
) -> "Interval":
    calendar = monitor.calendar
    due = ready = calendar.looks_due(today)
    while ready and loaded and monitor.last_day_read(calendar.interval(ready)) > loaded:
        ready -= 1
    if (look or 1) <= ready:
        return calendar.interval(look or ready)
    cause = f"look {ready + 1} is due on {calendar.interval(ready + 1).due}"
    if ready < due:
        cause = f"the source is complete only through {loaded}"
    remedy = f"choose --look from 1 to {ready}" if ready else "there is nothing to report yet"
    raise InputError(f"monitor {monitor.name!r} has no look {look or 1} yet: {cause}; {remedy}")
