"""`surveil signal list|show|set`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.options import (
    DEFAULT_CONFIG,
    ByOption,
    ConfigOption,
    JsonOption,
    WhyOption,
    who_and_why,
)
from jobs.cli.output import print_json, print_table, say

app = typer.Typer(help="Review signals, and record what was decided.", no_args_is_help=True)

SignalId = Annotated[int, typer.Argument(metavar="ID", help="From `surveil signal list`.")]


@app.command("list")
def list_signals(
    config: ConfigOption = DEFAULT_CONFIG,
    closed_too: Annotated[bool, typer.Option("--all", help="Closed signals too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open signals."""
    from jobs.service import open_service
    from surveillance.reporting.monitor.documents import signal_document
    from surveillance.reporting.words import SIGNAL_STATES, TEST_LABELS
    from surveillance.store.signals import signal_rows

    with open_service(config) as service, service.store.reading() as connection:
        rows = [row for row in signal_rows(connection) if closed_too or row.state != "closed"]
    if as_json:
        print_json([signal_document(row) for row in rows])
    elif not rows:
        say("There is no signal." if closed_too else "No signal is open.")
    else:
        print_table(
            ["ID>", "Monitor", "Test", "Look>", "Data up to", "Crossings>", "State"],
            (
                [
                    *map(
                        str, (r.id, r.monitor, TEST_LABELS[r.test], r.look, r.end_date, r.crossings)
                    ),
                    SIGNAL_STATES[r.state] + (f" as {r.verdict}" if r.state == "closed" else ""),
                ]
                for r in rows
            ),
        )


@app.command()
def show(
    signal_id: SignalId, config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False
) -> None:
    """Show a signal with its bias checks and its trail."""
    _show(config, signal_id, as_json)


@app.command("set")
def set_state(
    signal_id: SignalId,
    state: Annotated[str, typer.Argument(help="under_review, confirmed, refuted or closed.")],
    why: WhyOption,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Move a signal on, and add who, when and why to its trail."""
    from jobs.service import open_service
    from surveillance.store.signals import move

    actor, reason = who_and_why(by, why)
    wanted = re.sub(r"[ -]", "_", state.lower())
    with open_service(config) as service, service.store.writing() as connection:
        move(connection, signal_id, wanted, actor, reason, service.now())
    _show(config, signal_id, as_json)


def _show(config: Path, signal_id: int, as_json: bool) -> None:
    from jobs.service import open_service
    from surveillance.reporting import words
    from surveillance.reporting.monitor.documents import signal_document
    from surveillance.store import dossiers, signals

    with open_service(config) as service, service.store.reading() as connection:
        signal = signals.find_signal(connection, signal_id)
        steps = signals.steps_of(connection, signal_id)
        made = {d.look: d.verdicts for d in dossiers.summaries(connection, signal.monitor_id)}
    verdicts = made.get(signal.look)
    if as_json:
        print_json({**signal_document(signal, steps), "dossier": verdicts})
        return
    say(f"{signal.monitor}: {words.signal_sentence(signal)}", "bold")
    say(verdicts["headline"] if verdicts else "Its bias checks are not made yet.")
    for check in verdicts["diagnostics"].values() if verdicts else ():
        say(f"  {words.CHECK_STATES[check['status']].label:14} {check['title']}")
    say()
    print_table(
        ["When (UTC)", "Who", "State", "Why"],
        (
            [
                f"{step.taken_at:%Y-%m-%d %H:%M}",
                step.actor,
                words.SIGNAL_STATES[step.state],
                f"Look {step.look}: {step.reason}" if step.look else step.reason,
            ]
            for step in steps
        ),
    )
