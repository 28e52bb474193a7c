"""The email of a finding: when it opens, and again for news. A scan's may hold several."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from sqlalchemy import Row

from surveillance.alerts.letter import Letter, monitor_link
from surveillance.alerts.service_letters import add_data_warnings, how_to_take
from surveillance.alerts.site_section import add_sites
from surveillance.reporting import words
from surveillance.reporting.finding.days_chart import days_chart
from surveillance.reporting.finding.view import FindingView
from surveillance.reporting.repeats import listed
from surveillance.store.status import MonitorStatus

_MOST_DESCRIBED = 10


def finding_letter(
    found: Sequence[tuple[FindingView, dict[str, Any] | None]],
    notices: Sequence[Row[Any]],
    status: MonitorStatus,
    root: str,
    in_browser: bool,
) -> Letter:
    """Each view comes with its dossier's content. `status` is that of the first one's series."""
    about = [notice.details for notice in notices if notice.finding_id]
    # A reader who has not heard of it needs no account of what has changed.
    news = [] if any("news" not in details for details in about) else about
    headline = news[0]["headline"] if news else "Signal"
    subject = f"{headline}: {listed([view.title for view, _ in found], 3)}"
    letter = Letter(subject, subject, "danger")
    for details in news:
        letter.paragraph(details["news"])
    add_data_warnings(letter, notices, status)
    for view, content in found[:_MOST_DESCRIBED]:
        if len(found) > 1:
            letter.heading(words.capitalised(view.title))
        _describe(letter, view, root, in_browser)
        _illustrate(letter, view, content)
        _add_checks(letter, view, root)
    if len(found) > _MOST_DESCRIBED:
        letter.link(f"{len(found) - _MOST_DESCRIBED:,} more are on the dashboard", f"{root}/")
    if not news:
        letter.heading("What this does and does not mean")
        letter.paragraph(found[0][0].lead.meaning)
    letter.paragraph("You will be written to again only if there is news in it.")
    return letter


def _describe(letter: Letter, view: FindingView, root: str, in_browser: bool) -> None:
    if view.finding.state != "detected":
        letter.paragraph(f"Finding {view.id} is {words.finding_state(view.finding).lower()}.")
    figures = [(figure.label, str(figure)) for figure in view.figures()]
    letter.facts([*figures, ("Bias checks", view.checks.label)])
    if in_browser or view.finding.state == "detected":
        how_to_take(letter, view.id, root, in_browser)
    if not in_browser:
        letter.link(f"Open finding {view.id}", f"{root}/signals/{view.id}")
    letter.paragraph(view.lead.question)


def _illustrate(letter: Letter, view: FindingView, content: dict[str, Any] | None) -> None:
    if view.dossier and (chart := days_chart(content, view.lead.masking, "png")):
        letter.chart(f"Cases by day since exposure, to look {view.dossier.look}", chart)
    add_sites(letter, content and content.get("comparison"))
    if view.beside:
        letter.heading("Relative incidence, side by side")
        letter.facts(
            [
                (row.label, row.estimate + (", signalled" if row.part.signals else ""))
                for row in view.beside
            ]
        )
    letter.heading("What signalled")
    letter.bullets(view.crossed())
    if details := view.lead.details():
        letter.facts(details)


def _add_checks(letter: Letter, view: FindingView, root: str) -> None:
    if not view.dossiers:
        return
    dossier, row = view.dossier or view.dossiers[0], view.lead.row
    letter.heading(f"Bias checks, on the data to look {dossier.look}")
    if verdicts := dossier.verdicts:
        failed = (one for one in verdicts["diagnostics"].values() if one["status"] == "fail")
        letter.paragraph(f"{verdicts['headline']} {verdicts.get('asides', '')}".strip())
        if verdicts.get("doubts", True):  # else the headline has set them aside
            letter.bullets([f"Failed: {one['title']}. {one['summary']}" for one in failed])
        letter.paragraph(verdicts["calibration"] or "")
    else:
        state = f"failed ({dossier.error})" if dossier.error else "are not finished"
        letter.paragraph(f"The checks {state}. The link will show them once they are done.")
    link = monitor_link(root, row.name, row.version, f"/dossiers/{dossier.look}")
    cluster = f"&cluster={quote(dossier.cluster, safe='')}" if dossier.cluster else ""
    letter.link("Read the dossier", link + cluster)
