"""`surveil demo`, `init` and `check`."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from jobs.cli.output import exit_on_errors, print_json, print_table, say, warn
from surveillance.errors import InputError

if TYPE_CHECKING:
    from jobs.survey.preview import Preview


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
) -> None:
    """Run the real daemon on a generated population, with nothing to set up."""
    from jobs.demo.run import prepare_demo, run_demo

    if prepare:
        say(f"Wrote {prepare_demo(folder, prepare)}")
    else:
        run_demo(folder, port)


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
    say(f"Wrote {target}. Point [source] at your data, describe a monitor, then run:")
    say(f"  surveil check -c {target}")


def check(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Validate the configuration, and try the source, store and relay. Records nothing."""
    from jobs.cli.survey import print_survey
    from jobs.service import utc_now
    from jobs.survey.check import check_configuration, check_study
    from surveillance.settings.configuration import load_configuration
    from surveillance.settings.study import is_study, load_study
    from surveillance.settings.toml_file import read_toml

    if is_study(read_toml(config)):
        findings = check_study(load_study(config), utc_now().date())
    else:
        findings = check_configuration(load_configuration(config), utc_now().date())
    preview = findings.preview
    if as_json:
        described: dict[str, object] = {"survey": findings.survey, "advice": findings.advice}
        described |= {"warnings": findings.warnings, **(preview.document() if preview else {})}
        print_json({"ok": not findings.exit_status, **findings.parts, **described})
        for warning in findings.survey["warnings"] if findings.survey else ():
            warn(warning)
    else:
        if findings.survey:
            print_survey(findings.survey)
            say()
        for name, advice in findings.advice.items():
            say(f"Advice on {name}", "bold")
            say("".join(f"  - {sentence}\n" for sentence in advice))
        if preview:
            print_preview(preview)
        print_table(
            ["Checked", "Result", ""],
            (
                [name, Text("ok", "green"), part["detail"]]
                if part["ok"]
                else [name, Text("failed", "red"), ""]
                for name, part in findings.parts.items()
            ),
        )
    for warning in findings.warnings:
        warn(warning)
    errors = [part["detail"] for part in findings.parts.values() if not part["ok"]]
    exit_on_errors(errors, findings.exit_status)


def print_preview(preview: "Preview") -> None:
    say("What `surveil once` would do", "bold")
    lines = list(preview.sentences()) or ["nothing: no monitor changes, and no look is due"]
    say("".join(f"  - {line}\n" for line in lines))
