"""`surveil alerts list|retry|dismiss|test`."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from jobs.cli.output import exit_on_errors, print_json, print_table, say
from surveillance.errors import InputError

if TYPE_CHECKING:
    from jobs.service import Service
    from surveillance.settings.configuration import Configuration
    from surveillance.settings.tables import EmailSettings

app = typer.Typer(help="Inspect the outbox, and try the mail relay.", no_args_is_help=True)

_KEYS = (
    *("id", "kind", "monitor", "recipient", "subject", "state", "attempts", "error"),
    *("message_id", "created_at", "sent_at"),
)


@app.command("list")
def list_alerts(
    config: ConfigOption = DEFAULT_CONFIG,
    unsent: Annotated[bool, typer.Option("--unsent", help="Only pending and refused.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List alerts with their state and any error."""
    from jobs.service import open_service
    from surveillance.store import outbox

    with open_service(config) as service, service.store.reading() as connection:
        rows = outbox.alert_rows(connection, ("pending", "refused") if unsent else ())
        held = len(outbox.unbundled(connection))
    if as_json:
        print_json([{key: getattr(row, key) for key in _KEYS} for row in rows])
        return
    print_table(
        ["ID>", "Created (UTC)", "To", "About", "State", "Tries>", "Error"],
        (
            [
                *(str(r.id), f"{r.created_at:%Y-%m-%d %H:%M}", r.recipient),
                *(r.subject or r.monitor or r.kind, r.state, str(r.attempts), r.error or ""),
            ]
            for r in rows
        ),
    )
    if held:
        say(f"\nNotices that the next delivery will turn into alerts: {held:,}.")


@app.command()
def retry(
    ids: Annotated[
        list[int] | None, typer.Argument(metavar="[ID]...", help="By default all that are unsent.")
    ] = None,
    to: Annotated[str | None, typer.Option(help="Send them to this address instead.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Send pending or refused alerts now."""
    from jobs.delivery import deliver
    from jobs.service import open_service
    from surveillance.store import outbox

    if to and not ids:
        raise InputError("with --to, name the alerts; see `surveil alerts list --unsent`")
    with open_service(config) as service:
        _email(service.configuration)
        states = ("pending", "refused", "dismissed") if ids else ("pending", "refused")
        chosen = _chosen(service, ids, states)
        with service.store.writing() as connection:
            outbox.requeue(connection, chosen, service.now(), to and _address(to))
        result = deliver(service, last_chance=True, only=chosen)
    if as_json:
        print_json({"alerts_sent": result.sent, "errors": result.errors})
    else:
        say(f"Sent {result.sent:,} of {len(chosen):,}." if chosen else "Every alert has been sent.")
    exit_on_errors(result.errors)


@app.command()
def dismiss(
    ids: Annotated[list[int], typer.Argument(metavar="ID...")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Give up on alerts that failed, so that they no longer count as a fault. They stay listed."""
    from jobs.service import open_service
    from surveillance.store import outbox

    with open_service(config) as service:
        chosen = _chosen(service, ids, ("pending", "refused"), failed=True)
        with service.store.writing() as connection:
            outbox.dismiss(connection, chosen)
    say(f"Dismissed {len(chosen):,}.")


@app.command("test")
def send_test(
    to: Annotated[
        list[str] | None, typer.Option(help="By default the recipients and operators of the file.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Send a test message. Records nothing."""
    from email.utils import make_msgid

    from jobs.service import utc_now
    from surveillance.alerts.message import domain_of, to_message
    from surveillance.alerts.relay import Relay, RelayError
    from surveillance.alerts.service_emails import trial_email
    from surveillance.protocol.addresses import one_by_one
    from surveillance.settings.configuration import load_configuration

    configuration = load_configuration(config)
    settings, email = _email(configuration), trial_email(configuration.web.link_root)
    sent, errors = [], []
    with closing(Relay(settings)) as relay:
        for address in one_by_one(map(_address, to or configuration.everyone)):
            message_id = make_msgid(domain=domain_of(settings.sender))
            try:
                relay.send(to_message(email, settings.sender, address, message_id, utc_now()))
                sent.append(address)
            except RelayError as problem:
                errors.append(f"{address}: {problem}")
    if as_json:
        print_json({"sent": sent, "errors": errors})
    elif sent:
        say(f"The relay accepted a test message for {', '.join(sent)}.")
    exit_on_errors(errors)


def _email(configuration: "Configuration") -> "EmailSettings":
    if not configuration.email:
        raise InputError("the configuration has no [email] table, so nothing can be sent")
    return configuration.email


def _address(written: str) -> str:
    from surveillance.protocol.addresses import checked_address

    try:
        return checked_address(written)
    except ValueError as problem:
        raise InputError(f"--to: {problem}") from None


def _chosen(
    service: "Service", ids: list[int] | None, states: tuple[str, ...], failed: bool = False
) -> list[int]:
    from surveillance.store import outbox

    with service.store.reading() as connection:
        rows = outbox.alert_rows(connection, states)
    eligible = [row.id for row in rows if row.error or not failed]
    for wrong in set(ids or ()) - set(eligible):
        wanted = " or ".join(states) + (" after a failed attempt" if failed else "")
        raise InputError(f"no alert {wrong} is {wanted}; see `surveil alerts list`")
    return ids or eligible
