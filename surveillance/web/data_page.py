"""The Data page: what the feeds held when they were last read."""

from collections import defaultdict
from functools import partial

from flask import Blueprint, Response, abort, render_template

from surveillance.reporting.feeds import FAULT_LABELS
from surveillance.web.context import current

data_page = Blueprint("data", __name__)


@data_page.get("/data")
def page() -> str:
    context, concerns = current(), defaultdict(list)
    with context.store.reading() as connection:
        documents = context.feeds(connection)
        watched = [one for one in context.statuses(connection) if not one.row.retired_at]
    for status in watched:
        for concern in status.concerns:
            concerns[concern is status.row.hold, concern["text"]].append(status.row)
    return render_template(
        "data.html",
        feeds=documents,
        labels=FAULT_LABELS,
        concerns=sorted(concerns.items(), key=lambda item: not item[0][0]),
        stated=context.configuration.source.complete_through is not None,
    )


@data_page.get("/data/<table>.svg")
def chart(table: str) -> Response:
    from surveillance.reporting.canvas import render
    from surveillance.reporting.feed_chart import draw_volume

    context = current()
    with context.store.reading() as connection:
        wanted = [feed for feed in context.feeds(connection) if feed["table"] == table]
    if not wanted:
        abort(404)
    image = render(partial(draw_volume, wanted[0], context.masking), "svg", 2.5)
    return Response(image, mimetype="image/svg+xml")
