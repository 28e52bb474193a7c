"""`surveil scan`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import JsonOption
from jobs.cli.output import print_json, print_table, progress_bar, say, warn, writing
from jobs.cli.quick_start import loading
from surveillance.errors import InputError

if TYPE_CHECKING:
    from surveillance.api.scans import ScanResult
    from surveillance.protocol.scan import Scan

_RUNNERS_UP = 5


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
        from surveillance.api.scans import run_scan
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
        _print(result, settings.scan)
    if output:
        page = result.report(settings.privacy.min_cell_count, scan_file.stem)
        with writing(output):
            output.write_text(page, encoding="utf-8")


def _print(result: "ScanResult", scan: "Scan") -> None:
    from surveillance.api.scans import LEVEL
    from surveillance.reporting.masking import EXACT
    from surveillance.reporting.scan.words import HEADERS, cells, headline, method
    from surveillance.scanning.incidence import COUNT_LABELS

    say(headline(len(result.findings), result.attrition, LEVEL), "bold")
    say(" ".join((method(scan), *result.notes)))
    rows = [
        cells(cluster.to_dict(), EXACT, indent="  " if cluster is not finding.cluster else "")
        for finding in result.findings
        for cluster in (finding.cluster, *finding.nested)
    ]
    if rows:
        say()
        print_table(HEADERS, rows)
    if known := [one for one in result.to_dict()["clusters"] if one["known"]]:
        say("\nKnown already", "bold")
        print_table(HEADERS, [cells(cluster, EXACT) for cluster in known])
    if others := [cluster for cluster in result.clusters if cluster.p > LEVEL][:_RUNNERS_UP]:
        say("\nThe highest that chance can explain", "bold")
        print_table(HEADERS, [cells(cluster.to_dict(), EXACT) for cluster in others])
    say("\nWhat was read", "bold")
    counts = ((COUNT_LABELS[name], f"{n:,}") for name, n in result.attrition.items() if n)
    print_table(["", "Count>"], counts)
