"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("surveillance.toml")

ConfigOption = Annotated[
    Path,
    typer.Option(
        "-c", "--config", envvar="SURVEIL_CONFIG", metavar="FILE", help="The configuration file."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
MonitorArgument = Annotated[str, typer.Argument(metavar="MONITOR", help="The monitor's name.")]
