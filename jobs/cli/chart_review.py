"""`surveil signal cases` and `surveil signal dossier`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.options import (
    DEFAULT_CONFIG,
    ByOption,
    ConfigOption,
    JsonOption,
    SignalId,
    WhyOption,
    who_and_why,
)
from jobs.cli.output import print_json, progress_bar, say, warn


class Unreviewed(StrEnum):
    keep = "keep"
    drop = "drop"


def cases(
    signal_id: SignalId,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="A new .csv or .xlsx file. By default signal-ID-cases.csv.",
        ),
    ] = None,
    carry_over: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An earlier list, whose answers are filled in."),
    ] = None,
    why: WhyOption = "For chart review.",
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Write a signal's cases, with their identifiers, to a file that only you can read."""
    from jobs.dossiers.chart_review import list_cases
    from jobs.service import open_service
    from surveillance.store.audit_log import AuditEntry

    actor, reason = who_and_why(by, why)
    output = output or Path(f"signal-{signal_id}-cases.csv")
    with open_service(config) as service:
        audit = AuditEntry(actor, reason, service.now())
        listed = list_cases(service, signal_id, output, audit, carry_over)
    if listed.not_carried_over:
        warn(f"{listed.not_carried_over:,} answers in {carry_over} match no case any more")
    if as_json:
        print_json({"file": str(output), **listed._asdict()})
        return
    say(
        f"Wrote {output}: {listed.events:,} events of {listed.monitor} up to look {listed.look}, "
        f"{listed.events_in_window:,} of them in the tested window. It names patients."
    )
    if carry_over:
        say(f"{listed.carried_over:,} have their answer from {carry_over}.")
    say("Review those outside the window too. Put yes or no in the column confirmed, then run:")
    say(f"  surveil signal dossier {signal_id} --cases {output}")


def dossier(
    signal_id: SignalId,
    reviewed: Annotated[
        Path,
        typer.Option(
            "--cases", metavar="FILE", help="From `signal cases`, with `confirmed` filled in."
        ),
    ],
    unreviewed: Annotated[
        Unreviewed | None,
        typer.Option(help="What to do with events that have no answer, up to the latest look."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Also write it as an HTML file."),
    ] = None,
    why: WhyOption = "Made again on the cases that chart review confirmed.",
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Make a signal's dossier again on the confirmed cases, and store it beside the first."""
    from dataclasses import replace

    from jobs.cli.report import check_output, write_report
    from jobs.dossiers.chart_review import remake_dossier
    from jobs.service import open_service
    from surveillance.reporting.dossier.masking import masked_content
    from surveillance.reporting.dossier.page import loss_sentences, render_dossier
    from surveillance.reporting.masking import EXACT, Masking
    from surveillance.reporting.words import sentence
    from surveillance.store.audit_log import AuditEntry

    actor, reason = who_and_why(by, why)
    check_output(output, (".html", ".htm"))
    with open_service(config) as service:
        audit, shown = (
            AuditEntry(actor, reason, service.now()),
            replace(service, progress=progress_bar),
        )
        content = remake_dossier(shown, signal_id, reviewed, unreviewed, audit)
    masking = Masking(service.configuration.privacy.min_cell_count)
    for line in loss_sentences(masked_content(content, EXACT)):
        (warn if as_json else say)(sentence(line))
    if output:
        write_report(output, render_dossier(content, masking).encode())
    if as_json:
        print_json(masked_content(content, masking))
    else:
        say(content["headline"])
        say(f"Beside the first: {service.configuration.web.link_root}/signals/{signal_id}")
