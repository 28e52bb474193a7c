"""Every command, in the order of `surveil --help`."""

from collections.abc import Callable

import typer

from jobs.cli import fit, plan, sample_size, simulate

app = typer.Typer(
    help="Watch a health database for harm from drugs and vaccines.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

_PANELS: dict[str, list[Callable[..., None]]] = {
    "Analyse and plan": [fit.fit, plan.plan, sample_size.sample_size, simulate.simulate],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
