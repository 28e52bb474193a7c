"""`surveil report`."""

import re
from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption
from jobs.cli.output import print_json, progress_bar, say, warn
from jobs.cli.quick_start import loading
from surveillance.errors import InputError, StoreError
from surveillance.reporting.masking import Masking

if TYPE_CHECKING:
    from surveillance.protocol.calendar import Interval
    from surveillance.protocol.monitor import Monitor
    from surveillance.settings.configuration import Configuration
    from surveillance.sources.interface import Source


def report(
    target: Annotated[
        str,
        typer.Argument(metavar="NAME|STUDY.toml", help="A monitor, a programme or a study file."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="By default NAME-report.html. For a programme also .xlsx or .csv.",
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
    since: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="For a programme: the period's first day. By default four weeks ago.",
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the content as JSON; write HTML only with -o.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Write a dossier, the fit with its bias checks, or a programme's report, as one file."""
    with loading():
        from surveillance.reporting.dossier.masking import masked_content
        from surveillance.reporting.dossier.page import loss_sentences, render_dossier
        from surveillance.settings.configuration import load_configuration

    check_output(output)
    today = datetime.now(UTC).date()
    configuration = None if target.lower().endswith(".toml") else load_configuration(config)
    if configuration and target in configuration.programmes_by_name:
        if look or window:
            raise InputError("--look and --window are not for a programme; name a monitor of it")
        return _of_programme(configuration, target, output, since and since.date(), today, as_json)
    if since:
        raise InputError("--since is for a programme")
    if output and output.suffix.lower() in (".xlsx", ".csv"):
        raise InputError(f"-o {output}: a dossier is an HTML file; only a programme has a sheet")
    if configuration:
        if window:
            raise InputError("--window is for a study; a monitor's dossier is on its tested window")
        content, masking = _of_monitor(configuration, target, look, today)
    else:
        if look:
            raise InputError("--look is for a monitor; to end a study earlier, set study_end")
        content, masking = _of_study(Path(target), window, today)

    for line in loss_sentences(masked_content(content, masking)):
        warn(line)
    if output or not as_json:
        output = output or _default_file(content["about"]["name"])
        write_report(output, render_dossier(content, masking).encode())
    if as_json:
        print_json(masked_content(content, masking))
    else:
        say(content["headline"])
        say(f"Wrote {output}")


def check_output(output: Path | None, endings: tuple[str, ...] = ()) -> None:
    if not output:
        return
    if output.is_dir() or not output.absolute().parent.is_dir():
        raise InputError(f"cannot write {output}: give -o a file name in a folder that exists")
    if output.suffix.lower() == ".toml":
        raise InputError(f"-o {output} would overwrite a TOML file; name an .html file")
    if endings and output.suffix.lower() not in endings:
        raise InputError(f"-o {output}: the name must end in {' or '.join(endings)}")


def write_report(output: Path, content: bytes) -> None:
    try:
        output.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}; use -o FILE") from None


def _default_file(name: str) -> Path:
    return Path(re.sub(r"[^\w-]+", "-", name) + "-report.html")


def _of_programme(
    configuration: "Configuration",
    name: str,
    output: Path | None,
    since: date | None,
    today: date,
    as_json: bool,
) -> None:
    from jobs.service import open_store
    from surveillance.reporting.programme.report import programme_report
    from surveillance.reporting.programme.sheet import sheet_rows
    from surveillance.reporting.programme.standing import ProgrammeStatus
    from surveillance.store import revisions
    from surveillance.store.status import statuses

    check_output(output, (".html", ".xlsx", ".csv"))
    if since and since > today:
        raise InputError(f"--since {since} is in the future")
    masking = Masking(configuration.privacy.min_cell_count)
    with closing(open_store(configuration)) as store:
        revisions.prepare(store)
        with store.reading() as connection:
            stored = statuses(connection, today, configuration.service.overdue_days)
            standing = ProgrammeStatus.of(
                configuration.find_programme(name), stored, today, configuration
            )
            if output or not as_json:
                output = output or _default_file(name)
                form = output.suffix[1:].lower()
                write_report(
                    output,
                    programme_report(connection, standing, configuration, form, today, since),
                )
    if as_json:
        print_json(sheet_rows(standing, masking))
    else:
        say(f"{standing.summary()}. Wrote {output}")


def _of_study(path: Path, window: str | None, today: date) -> tuple[dict[str, Any], Masking]:
    from surveillance.compute import open_workers
    from surveillance.series.dossier import build_study_dossier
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
    configuration: "Configuration", name: str, look: int | None, today: date
) -> tuple[dict[str, Any], Masking]:
    from surveillance.compute import open_workers
    from surveillance.series.dossier import build_dossier, late_records
    from surveillance.sources import open_source

    monitor = configuration.find_monitor(name)
    with (
        closing(open_source(configuration.source)) as source,
        open_workers(configuration.compute, progress_bar) as workers,
    ):
        interval = _last_interval(monitor, look, today, source.complete_through())
        late = {}
        if monitor.delay:
            notes, read_on = _notes_of(configuration, monitor), _loaded_on(source, today)
            late = late_records(monitor, notes, interval.end, read_on)
        content = build_dossier(source, monitor, interval.end, workers, late=late)
    return content, Masking(configuration.privacy.min_cell_count)


def _notes_of(configuration: "Configuration", monitor: "Monitor") -> list[dict[str, Any] | None]:
    """Return the stored looks' notes, which hold reporting delays; none without a store."""
    from jobs.service import open_store
    from surveillance.store import looks, monitors, revisions

    with closing(open_store(configuration)) as store:
        if store.is_sqlite and not Path(store.url.database or "").exists():
            return []
        try:
            with store.reading() as connection:
                if not (revision := revisions.stored_revision(connection)):
                    return []
                revisions.require_current(store, revision)
                rows = monitors.versions_of(connection, monitor.name)
                ids = [row.id for row in rows if row.version == monitor.version]
                return [one.notes for at in ids for one in looks.look_rows(connection, at, "notes")]
        except StoreError as problem:
            warn(f"the learned delay could not be read: {problem}")
            return []


def _loaded_on(source: "Source", today: date) -> date:
    """Return the day on which an extract counts as loaded: that after its newest event."""
    from surveillance.cases.days import to_date, to_day
    from surveillance.sources.feed import FeedRequest

    newest = source.feed(FeedRequest("events")).newest(to_day(today) - 1)
    return today if newest is None else to_date(newest + 1)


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
