"""`surveil export` at a site, and `surveil sites` at a hub."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    MonitorArgument,
    MonitorsArgument,
)
from jobs.cli.output import exit_on_errors, print_json, print_table, progress_bar, say, warn
from surveillance.errors import InputError


def export(
    names: MonitorsArgument = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="By default the folder in [export]."),
    ] = None,
    new_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Do not export. Make a signing key in this new file."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Write what a hub needs of the looks so far: a file for each, with no patient record."""
    if new_key:
        return _make_key(new_key, as_json)
    from jobs.service import open_service
    from jobs.sites.export import export_looks

    with open_service(config) as service:
        configuration = service.configuration
        if configuration.source.sites:
            raise InputError(f"{config} is a hub's; run `surveil export` at each of its sites")
        if not (root := output or configuration.export.folder):
            raise InputError("say where the files go, with -o DIR or with folder in [export]")
        wanted = {configuration.find_monitor(name).name for name in names or ()}
        wanted = wanted or set(configuration.monitors_by_name)
        with service.store.reading() as connection:
            service.refused.update(service.plan(connection).refused)
        errors = [why for name, why in service.refused.items() if name in wanted]
        started = [
            pair for pair in service.in_force(configuration.monitor) if pair[0].name in wanted
        ]
        if not started:
            raise InputError("\n".join(errors) or "nothing to export yet; run `surveil once` first")
        result = export_looks(replace(service, progress=progress_bar), root, started)
    for name in sorted(wanted - {monitor.name for monitor, _ in started} - set(service.refused)):
        result.warnings.append(f"monitor {name!r} is not exported; run `surveil once` first")
    result.errors += errors
    for warning in result.warnings:
        warn(warning)
    if as_json:
        print_json(asdict(result))
    elif result.monitors:
        counts = ("looks", "written", "held_back")
        print_table(
            ["Monitor", "Looks>", "Files written>", "Held back>", "Folder"],
            (
                [m["monitor"], *(f"{m[key]:,}" for key in counts), m["folder"]]
                for m in result.monitors
            ),
        )
        say(f"\nSigned with the key {result.public_key}" if result.public_key else "\nNot signed.")
    exit_on_errors(result.errors)


def _make_key(file: Path, as_json: bool) -> None:
    from surveillance.sources.sites.signing import new_key

    public_key = new_key(file).public_key
    if as_json:
        return print_json({"key_file": str(file), "public_key": public_key})
    say(f"Wrote the private key to {file}. Keep it here, and name it as key_file in [export].")
    say(f'Give the hub the public key, for this site\'s entry:\n  key = "{public_key}"')


def sites(
    monitor: MonitorArgument, config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False
) -> None:
    """At a hub: each site's estimate, whether they agree, and the tests without each."""
    from jobs.service import open_service
    from surveillance.reporting import numbers
    from surveillance.reporting.monitor import site_words
    from surveillance.series.hub.dossier import comparison_of
    from surveillance.store import monitors

    with open_service(config) as service:
        with service.store.reading() as connection:
            row = monitors.find_monitor(connection, monitor)
        comparison = comparison_of(service.store, row, row.looks_taken)
    if as_json:
        return print_json(comparison)
    print_table(
        ["Site", "State", "Events>", "In window>", "RI (95%)", "RI without it", "Tests without it"],
        (
            [
                site["site"],
                site_words.standing(site),
                *(numbers.count(site[key]) for key in ("events", "events_in_window")),
                *(site_words.estimate(site[key]) for key in ("estimate", "estimate_without")),
                site_words.tests_without(site),
            ]
            for site in comparison["sites"]
        ),
    )
    say()
    for label, text in site_words.facts(comparison):
        say(f"{label}: {text}")
