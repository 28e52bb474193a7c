"""The emails about the store itself, which are made without it."""

import socket
from datetime import datetime

from surveillance.alerts.letter import Letter


def store_down_letter(error: str, since: datetime, keeps_trying: bool = True) -> Letter:
    letter = Letter("Not working: the store", "Not working: the store", "warning")
    letter.paragraph(
        "The service cannot use its own database. No look is taken and no other email is sent, "
        "so a safety signal could go unseen."
    )
    letter.facts([*_where_and_when(since), ("Cause", error)])
    then = (
        "the service keeps trying, catches up once the store is back, and then writes again"
        if keeps_trying
        else "the first run after the store is back catches up"
    )
    letter.paragraph(f"Nothing is lost: {then}. To try the store, run:")
    letter.command("surveil check")
    return letter


def store_back_letter(since: datetime, root: str) -> Letter:
    letter = Letter("Recovered: the store", "Recovered: the store", "calm")
    letter.paragraph("The store answers again. Looks that fell due meanwhile are not skipped.")
    letter.facts(_where_and_when(since))
    letter.link("Open the dashboard", f"{root}/")
    return letter


def _where_and_when(since: datetime) -> list[tuple[str, str]]:
    return [("Seen from", socket.gethostname()), ("First failure", f"{since:%Y-%m-%d %H:%M} UTC")]
