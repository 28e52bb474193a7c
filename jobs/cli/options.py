"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from surveillance.errors import InputError

DEFAULT_CONFIG = Path("surveillance.toml")

ConfigOption = Annotated[
    Path,
    typer.Option(
        "-c", "--config", envvar="SURVEIL_CONFIG", metavar="FILE", help="The configuration file."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
MonitorArgument = Annotated[str, typer.Argument(metavar="MONITOR", help="The monitor's name.")]
MonitorsArgument = Annotated[
    list[str] | None, typer.Argument(metavar="[MONITOR]...", help="By default all.")
]
SignalId = Annotated[int, typer.Argument(metavar="ID", help="From `surveil signal list`.")]
EveryOption = Annotated[
    bool,
    typer.Option("--all", help="List each monitor of a programme, not only what needs action."),
]
WhyOption = Annotated[
    str, typer.Option(help="The reason. Name no patient: the dashboard shows it.")
]
ByOption = Annotated[str | None, typer.Option(help="Who decided. By default your login.")]


def who_and_why(by: str | None, why: str) -> tuple[str, str]:
    from jobs.service import login
    from surveillance.store.audit_log import is_text

    if (actor := login() if by is None else by) is None:
        raise InputError("this account has no login name; say who you are with --by")
    for option, text in (("--by", actor), ("--why", why)):
        if not is_text(text):
            raise InputError(f"{option} must be text, and not empty")
    return actor.strip(), why.strip()
