"""The email of a finding: when it opens, and again for news. A scan's may hold several."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from sqlalchemy import Row

from surveillance.alerts.content import Email, monitor_link
from surveillance.alerts.service_emails import add_data_warnings, how_to_take
from surveillance.alerts.site_section import add_sites
from surveillance.reporting import words
from surveillance.reporting.finding.days_chart import days_chart
from surveillance.reporting.finding.view import FindingView
from surveillance.reporting.repeats import listed
from surveillance.store.status import MonitorStatus

_MOST_DESCRIBED = 10


def finding_email(
    found: Sequence[tuple[FindingView, dict[str, Any] | None]],
    notices: Sequence[Row[Any]],
    status: MonitorStatus,
    root: str,
    in_browser: bool,
) -> Email:
    """Write the email of these findings, each given with its dossier's content.

    `status` is that of the first finding's series.
    """
    about = [notice.details for notice in notices if notice.finding_id]
    # A reader who has not heard of it needs no account of what has changed.
    news = [] if any("news" not in details for details in about) else about
    headline = news[0]["headline"] if news else "Signal"
    subject = f"{headline}: {listed([view.title for view, _ in found], 3)}"
    email = Email(subject, subject, "danger")
    for details in news:
        email.paragraph(details["news"])
    add_data_warnings(email, notices, status)
    for view, content in found[:_MOST_DESCRIBED]:
        if len(found) > 1:
            email.heading(words.capitalised(view.title))
        _describe(email, view, root, in_browser)
        _illustrate(email, view, content)
        _add_checks(email, view, root)
    if len(found) > _MOST_DESCRIBED:
        email.link(f"{len(found) - _MOST_DESCRIBED:,} more are on the dashboard", f"{root}/")
    if not news:
        email.heading("What this does and does not mean")
        email.paragraph(found[0][0].lead.meaning)
    email.paragraph("You will get another email only if there is news.")
    return email


def _describe(email: Email, view: FindingView, root: str, in_browser: bool) -> None:
    if view.finding.state != "detected":
        email.paragraph(f"Finding {view.id} is {words.finding_state(view.finding).lower()}.")
    figures = [(figure.label, str(figure)) for figure in view.figures()]
    email.facts([*figures, ("Bias checks", view.checks.label)])
    if in_browser or view.finding.state == "detected":
        how_to_take(email, view.id, root, in_browser)
    if not in_browser:
        email.link(f"Open finding {view.id}", f"{root}/signals/{view.id}")
    email.paragraph(view.lead.question)


def _illustrate(email: Email, view: FindingView, content: dict[str, Any] | None) -> None:
    if view.dossier and (chart := days_chart(content, view.lead.masking, "png")):
        email.chart(f"Cases by day since exposure, to look {view.dossier.look}", chart)
    add_sites(email, content and content.get("comparison"))
    if view.beside:
        email.heading("Relative incidence, side by side")
        email.facts(
            [
                (row.label, row.estimate + (", signalled" if row.part.signals else ""))
                for row in view.beside
            ]
        )
    email.heading("What signalled")
    email.bullets(view.crossed())
    if details := view.lead.details():
        email.facts(details)


def _add_checks(email: Email, view: FindingView, root: str) -> None:
    if not view.dossiers:
        return
    dossier, row = view.dossier or view.dossiers[0], view.lead.row
    email.heading(f"Bias checks, on the data to look {dossier.look}")
    if verdicts := dossier.verdicts:
        failed = (one for one in verdicts["diagnostics"].values() if one["status"] == "fail")
        email.paragraph(f"{verdicts['headline']} {verdicts.get('asides', '')}".strip())
        if verdicts.get("doubts", True):  # else the headline has set them aside
            email.bullets([f"Failed: {one['title']}. {one['summary']}" for one in failed])
        email.paragraph(verdicts["calibration"] or "")
    else:
        state = f"failed ({dossier.error})" if dossier.error else "are not finished"
        email.paragraph(f"The checks {state}. The link will show them once they are done.")
    link = monitor_link(root, row.name, row.version, f"/dossiers/{dossier.look}")
    cluster = f"&cluster={quote(dossier.cluster, safe='')}" if dossier.cluster else ""
    email.link("Read the dossier", link + cluster)
