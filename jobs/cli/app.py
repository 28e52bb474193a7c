"""Every command, in the order of `surveil --help`."""

from collections.abc import Callable
from typing import Annotated

import typer

import surveillance
from jobs.cli import (
    admin,
    alerts,
    fit,
    getting_started,
    plan,
    record,
    report,
    running,
    sample_size,
    scan,
    signal,
    simulate,
    sites,
    status,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",  # Rich's own markup would take a TOML [table] for a style.
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sccs-surveillance {surveillance.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Watch a health database for harm from drugs and vaccines."""


_PANELS: dict[str, list[Callable[..., None]]] = {
    "Get started": [
        getting_started.demo,
        getting_started.init,
        getting_started.check,
        getting_started.password,
    ],
    "Monitor": [running.run, running.once, status.status, status.looks],
    "Analyse and plan": [
        fit.fit,
        scan.scan,
        report.report,
        plan.plan,
        sample_size.sample_size,
        simulate.simulate,
    ],
    "Watch several databases": [sites.export, sites.sites],
    "Keep the record": [
        record.verify,
        running.recheck,
        admin.accept,
        admin.withdraw,
        record.migrate,
    ],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(signal.app, name="signal", rich_help_panel="Monitor")
app.add_typer(alerts.app, name="alerts", rich_help_panel="Monitor")
