"""What a hub would make of its sites' folders, for `check` and a dry run. Nothing is written."""

from contextlib import closing
from datetime import date

from jobs.service import Service, open_store
from jobs.sites.audit import changed_files, stray_files
from jobs.sites.hub import intake_of, last_look
from jobs.survey.preview import Preview
from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_LOOKS
from surveillance.reporting.numbers import counted
from surveillance.settings.configuration import Configuration


def preview_sites(
    preview: Preview, configuration: Configuration, today: date
) -> tuple[list[str], list[str]]:
    """Fill in the looks. Returns the warnings, and the refusals."""
    stored = {(row.name, row.version): row for row in preview.rows or ()}
    warnings, refusals = [], []
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=today)
        for monitor in configuration.monitor:
            if monitor.name in preview.plan.refused:
                continue
            last, texts = None, list(stray_files(service, monitor))
            if row := stored.get((monitor.name, monitor.version)):
                with store.reading() as connection:
                    last = last_look(connection, row)
                texts += changed_files(service, monitor, row)
            intake = intake_of(service, monitor, last, MAX_LOOKS)
            ready = [one.interval for one in intake.ready]
            if ready or intake.waiting:
                start, end = (ready[0].start, ready[-1].end) if ready else (None, None)
                due = {"frozen": len(ready), "start": start, "end": end, "waiting": intake.waiting}
                preview.looks.append({"monitor": monitor.name, **due})
            warnings += [f"{monitor.name}: {text}" for text in (*texts, *intake.warned_of)]
            refusals += [f"{monitor.name}: {text}" for text in intake.refusals]
    return warnings, refusals


def check_sites(
    preview: Preview | None, configuration: Configuration, today: date, warnings: list[str]
) -> str:
    sites = configuration.source.sites
    found, problems = preview_sites(preview, configuration, today) if preview else ([], [])
    warnings += found
    problems += [
        f"source.sites: the folder of site {name!r}, {site.folder}, does not exist"
        for name, site in sites.items()
        if not site.folder.is_dir()
    ]
    if problems:
        raise InputError("\n".join(problems))
    return f"{counted(len(sites), 'site')}, {sum(bool(s.key) for s in sites.values())} with a key"
