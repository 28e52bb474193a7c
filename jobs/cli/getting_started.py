"""`surveil demo`, `init` and `check`."""

import sys
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, EveryOption, JsonOption
from jobs.cli.output import exit_on_errors, print_json, print_table, progress_bar, say, warn
from surveillance.errors import InputError

if TYPE_CHECKING:
    from jobs.dry_run import DryRun
    from jobs.survey.check import Findings
    from surveillance.protocol.programme import Programme

_SHORTEST_PASSWORD = 12


def demo(
    folder: Annotated[
        Path, typer.Option("--dir", help="Where the data, the store and the emails go.")
    ] = Path("surveil-demo"),
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8000, or else a free one.")
    ] = None,
    prepare: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Do not run. Fill the empty source database of this configuration with the "
            "demo's population, and write a copy with the demo's monitors into --dir.",
        ),
    ] = None,
    network: Annotated[
        bool, typer.Option("--network", help="Show a hub that watches four sites as one.")
    ] = False,
) -> None:
    """Run the real daemon on a generated population, with nothing to set up."""
    from jobs.demo.run import prepare_demo, run_demo

    if prepare:
        say(f"Wrote {prepare_demo(folder, prepare)}")
    else:
        run_demo(folder, port, network)


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="By default here.")] = Path(),
) -> None:
    """Write a commented starter configuration."""
    target = folder / DEFAULT_CONFIG
    if target.exists():
        raise InputError(f"{target} exists already, and was left as it is; name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        target.write_bytes(files("jobs").joinpath("starter.toml").read_bytes())
    except OSError as problem:
        raise InputError(f"{target} cannot be written: {problem.strerror}") from None
    say(f"Wrote {target}. Point [source] at your data, name exposures and outcomes, then run:")
    say(f"  surveil check -c {target}")


def password() -> None:
    """Ask for a reviewer's password, and print its hash for `[[web.reviewer]]`."""
    from werkzeug.security import generate_password_hash

    if sys.stdin.isatty():
        typed = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        typed = sys.stdin.readline().rstrip("\r\n")
    if len(typed) < _SHORTEST_PASSWORD:
        raise InputError(f"a password needs at least {_SHORTEST_PASSWORD} characters")
    print(generate_password_hash(typed))


def check(
    config: ConfigOption = DEFAULT_CONFIG, every: EveryOption = False, as_json: JsonOption = False
) -> None:
    """Validate the configuration, and try the source, store and relay. Records nothing."""
    from jobs.service import Service, open_store, utc_now
    from jobs.survey.check import check_configuration, check_study
    from surveillance.reporting.plan.preset import choice_sentences
    from surveillance.reporting.repeats import condensed
    from surveillance.settings.configuration import load_configuration
    from surveillance.settings.study import is_study, load_study
    from surveillance.settings.toml_file import read_toml

    programmes: tuple[Programme, ...] = ()
    chosen: dict[str, list[str]] = {}
    if is_study(read_toml(config)):
        findings = check_study(load_study(config), utc_now().date())
    else:
        configuration = load_configuration(config)
        with closing(open_store(configuration)) as store:
            findings = check_configuration(Service(configuration, store, progress=progress_bar))
        programmes = () if every else configuration.programme
        chosen = choice_sentences(configuration.monitor, findings.presets)
    preview, errors = (
        findings.preview,
        [p["detail"] for p in findings.parts.values() if not p["ok"]],
    )
    of_source = findings.survey["warnings"] if findings.survey else ()
    for warning in condensed([*of_source, *findings.warnings], programmes):
        warn(warning)
    if as_json:
        described: dict[str, object] = {"survey": findings.survey, "advice": findings.advice}
        described["presets"] = findings.presets
        described |= {"warnings": findings.warnings, **(preview.document() if preview else {})}
        print_json({"ok": not findings.exit_status, **findings.parts, **described})
    else:
        _print_findings(findings, programmes, chosen)
    exit_on_errors(condensed(errors, programmes), findings.exit_status)


def _print_findings(
    findings: "Findings", programmes: tuple["Programme", ...], chosen: dict[str, list[str]]
) -> None:
    """Print the results of `surveil check`, with what needs action first."""
    from jobs.cli.survey import print_advice, print_survey

    print_table(
        ["Checked", "Result", ""],
        (
            [name, Text("ok", "green"), part["detail"]]
            if part["ok"]
            else [name, Text("failed", "red"), "see the error below"]
            for name, part in findings.parts.items()
        ),
    )
    say()
    print_advice(findings.advice, programmes)
    print_advice(chosen, programmes, "The preset's choices for")
    if findings.survey:
        print_survey(findings.survey, programmes)
        say()
    if findings.preview:
        print_preview(findings.preview, programmes)


def print_preview(preview: "DryRun", programmes: tuple["Programme", ...]) -> None:
    from surveillance.reporting.repeats import condensed

    say("What `surveil once` would do", "bold")
    lines = condensed(preview.sentences(), programmes) or [
        "nothing: no monitor changes, and no look is due"
    ]
    say("".join(f"  - {line}\n" for line in lines))
