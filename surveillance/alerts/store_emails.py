"""The emails about an outage of the store, which are written without it."""

import socket
from datetime import datetime

from surveillance.alerts.content import Email


def store_down_email(error: str, since: datetime, keeps_trying: bool = True) -> Email:
    email = Email("Not working: the store", "Not working: the store", "warning")
    email.paragraph(
        "The service cannot use its own database. No look is taken and no other email is sent, "
        "so a safety signal could go unseen."
    )
    email.facts([*_where_and_when(since), ("Cause", error)])
    then = (
        "the service keeps trying, catches up once the store is back, and then writes again"
        if keeps_trying
        else "the first run after the store is back catches up"
    )
    email.paragraph(f"Nothing is lost: {then}. To try the store, run:")
    email.command("surveil check")
    return email


def store_back_email(since: datetime, root: str) -> Email:
    email = Email("Recovered: the store", "Recovered: the store", "calm")
    email.paragraph("The store answers again. Looks that fell due meanwhile are not skipped.")
    email.facts(_where_and_when(since))
    email.link("Open the dashboard", f"{root}/")
    return email


def _where_and_when(since: datetime) -> list[tuple[str, str]]:
    return [("Seen from", socket.gethostname()), ("First failure", f"{since:%Y-%m-%d %H:%M} UTC")]
