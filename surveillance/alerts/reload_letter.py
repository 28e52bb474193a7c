"""The email that tells the operators of a reload that was refused."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row

from surveillance.alerts.letter import Letter


def reload_letter(notices: Sequence[Row[Any]], root: str) -> Letter:
    letter = Letter("Not working: reload refused", "Not working: reload refused", "warning")
    letter.paragraph("The configuration was not reloaded. The monitors go on under the old one.")
    for details in (notice.details for notice in notices):
        access = (
            "As the file now has it: [web] was applied by itself."
            if details["access_applied"]
            else "Unchanged, as [web] cannot be read. Anyone whom you removed can still sign in."
        )
        letter.facts(
            [("Daemon", details["daemon"]), ("Cause", details["reason"]), ("Access", access)]
        )
    letter.paragraph(
        "Correct the file and reload again, before a restart runs into the same fault. To try the "
        "file first, run:"
    )
    letter.command("surveil check")
    letter.link("Open the dashboard", f"{root}/")
    return letter
