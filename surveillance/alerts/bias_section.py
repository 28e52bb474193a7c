"""The verdicts of a signal's dossier, in its email."""

from typing import Any
from urllib.parse import quote

from sqlalchemy import Row

from surveillance.alerts.letter import Letter, monitor_link
from surveillance.reporting import words
from surveillance.store.records import SeriesRecord


def add_bias_checks(letter: Letter, dossier: Row[Any], row: SeriesRecord, root: str) -> None:
    letter.heading(f"Bias checks, on the data to look {dossier.look}")
    if verdicts := dossier.verdicts:
        letter.paragraph(verdicts["headline"])
        checks = list(verdicts["diagnostics"].values())
        facts = [(f"Failed: {c['title']}", c["summary"]) for c in checks if c["status"] == "fail"]
        for state in ("pass", "not_evaluated"):
            if titles := [check["title"] for check in checks if check["status"] == state]:
                facts.append((words.CHECK_STATES[state].label, "; ".join(titles)))
        if verdicts["calibration"]:
            facts.append(("Negative controls", verdicts["calibration"]))
        letter.facts(facts)
    else:
        state = f"failed ({dossier.error})" if dossier.error else "are not finished"
        letter.paragraph(f"The checks {state}. The link will show them once they are done.")
    link = monitor_link(root, row.name, row.version, f"/dossiers/{dossier.look}")
    cluster = f"&cluster={quote(dossier.cluster, safe='')}" if dossier.cluster else ""
    letter.link("Read the dossier", link + cluster)
