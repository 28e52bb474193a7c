"""What the dashboard of a hub adds: its sites on a monitor's page, its dossier, and a metric."""

from collections.abc import Iterator
from typing import Any

from flask import Blueprint, Response, abort, render_template, request, url_for

from surveillance.reporting.monitor import site_words
from surveillance.store import dossiers
from surveillance.store.records import SeriesRecord
from surveillance.store.status import MonitorStatus
from surveillance.web.context import current, requested_monitor, requested_report

site_pages = Blueprint("sites", __name__)


@site_pages.app_context_processor
def _for_templates() -> dict[str, Any]:
    return {"site_words": site_words, "is_hub": bool(current().configuration.source.sites)}


@site_pages.get("/monitors/<path:name>/sites.svg")
def forest(name: str) -> Response:
    from surveillance.reporting.monitor.site_chart import site_forest

    if look := request.args.get("look", 0, type=int):
        with current().store.reading() as connection:
            content = dossiers.content(
                connection, requested_monitor(connection, name), look % 10**6
            )
        comparison = content and content.get("comparison")
    else:
        comparison = requested_report(name).sites
    if not comparison:
        abort(404)
    return Response(site_forest(comparison, "svg"), mimetype="image/svg+xml")


def hub_dossier_page(row: SeriesRecord, content: dict[str, Any]) -> str:
    comparison = content["comparison"]
    url = url_for("sites.forest", name=row.name, version=row.version, look=comparison["look"])
    return render_template(
        "hub_dossier.html", row=row, content=content, comparison=comparison, forest_url=url
    )


def site_samples(statuses: list[MonitorStatus]) -> Iterator[tuple[str, dict[str, str], float]]:
    behind: dict[str, int] = {}
    for status in statuses:
        if (last := status.last_look) and not status.row.retired_at:
            for site, position in last.sites.items():
                if position["state"] != "left":
                    behind[site] = max(behind.get(site, 0), last.number - position["received"])
    for site, count in behind.items():
        yield "site_looks_behind", {"site": site}, count
