"""The email that tells the operators of a reload that was refused."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row

from surveillance.alerts.content import Email


def reload_email(notices: Sequence[Row[Any]], root: str) -> Email:
    email = Email("Not working: reload refused", "Not working: reload refused", "warning")
    email.paragraph("The configuration was not reloaded. The monitors go on under the old one.")
    for details in (notice.details for notice in notices):
        access = (
            "Updated: only the [web] table of the file was applied."
            if details["access_applied"]
            else "Unchanged, as [web] cannot be read. Anyone whom you removed can still sign in."
        )
        email.facts(
            [("Daemon", details["daemon"]), ("Cause", details["reason"]), ("Access", access)]
        )
    email.paragraph(
        "Correct the file and reload again, before a restart runs into the same fault. To try the "
        "file first, run:"
    )
    email.command("surveil check")
    email.link("Open the dashboard", f"{root}/")
    return email
