"""`surveil scan`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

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


def scan(
    scan_file: Annotated[
        Path, typer.Argument(metavar="SCAN.toml", help="A file with the source and the scan.")
    ],
    as_json: JsonOption = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write the report, as one HTML file."),
    ] = None,
) -> None:
    """Look for clusters of any diagnosis after an exposure. Needs no store."""
    with loading():
        from surveillance.api.scans import run_scan, sections_of
        from surveillance.compute import open_workers
        from surveillance.settings.scan_file import load_scan_file
        from surveillance.sources import open_source
        from surveillance.sources.scans import ScanReader

    settings = load_scan_file(scan_file)
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise InputError(f"--output {output}: name a file in a folder that exists")
    with (
        closing(open_source(settings.source)) as source,
        open_workers(settings.compute, progress_bar) as workers,
    ):
        reader = ScanReader(source, settings.source, scan_file.absolute().parent)
        result = run_scan(source, reader, settings.scan, warn, workers)
    if as_json:
        print_json(result.to_dict())
    else:
        print_sections(sections_of(result))
    if output:
        page = result.report(settings.privacy.min_cell_count, scan_file.stem)
        with writing(output):
            output.write_text(page, encoding="utf-8")
