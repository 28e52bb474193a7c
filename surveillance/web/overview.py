"""The first page: open findings, what is wrong, and each programme, monitor and scan."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from flask import render_template, request

from surveillance.reporting import numbers, words
from surveillance.reporting.finding.view import all_findings
from surveillance.reporting.problems import problems_of, said_once
from surveillance.reporting.repeats import condensed, without_counts
from surveillance.store import looks, outbox
from surveillance.store.status import MonitorStatus
from surveillance.web.context import RequestContext, current
from surveillance.web.sparkline import SPARKLINE_LOOKS, sparkline

_PER_PAGE = 100
_FEW = 2
_GROUPS = {"signals": "Monitors with a signal", "problems": "Need attention", "others": "Monitors"}


def _group(status: MonitorStatus) -> str:
    return "signals" if status.open_signals else "problems" if status.has_problem else "others"


def _codes_in(written: Any) -> list[str]:
    """Return the codes of a stored list, which is text, a table with rules, or a list of either."""
    if isinstance(written, str):
        return [written]
    items = written["codes"] if isinstance(written, dict) else written
    return [code for item in items for code in _codes_in(item)]


def _found_by(status: MonitorStatus, terms: list[str]) -> bool:
    states = (words.STATES[condition].label for condition in status.conditions)
    if design := status.row.protocol.get("design"):
        lists = [design["outcome"], *(exposure["codes"] for exposure in design["exposure"])]
    else:
        lists = ["scan", status.row.protocol["exposure"], *(one.test for one in status.signals)]
    text = " ".join([status.row.name, status.row.description, *states, *_codes_in(lists)])
    return all(term in text.casefold() for term in terms)


def overview_page() -> str:
    context, query, only = current(), request.args.get("q", ""), request.args.get("show")
    configuration, terms = context.configuration, query.casefold().split()
    with context.store.reading() as connection:
        everything, mail = context.statuses(connection), outbox.backlog(connection)
        views = all_findings(connection, configuration)
        groups = {
            "signals": [status for status in everything if status.open_signals],
            "problems": [status for status in everything if status.has_problem],
            "others": [status for status in everything if _group(status) == "others"],
        }
        # A programme is one row, until somebody searches or filters.
        is_narrowed = bool(terms) or only in groups
        found = [
            one
            for one in groups.get(only or "", everything)
            if (
                _found_by(one, terms)
                if is_narrowed
                else not configuration.programme_of(one.row.name)
            )
        ]
        last_page = max(1, math.ceil(len(found) / _PER_PAGE))
        page = min(max(request.args.get("page", 1, type=int), 1), last_page)
        shown = found[(page - 1) * _PER_PAGE : page * _PER_PAGE]
        sparklines = {
            status.row.id: sparkline(
                looks.recent_statistics(connection, status.row.id, test.name, SPARKLINE_LOOKS),
                test.upper,
            )
            for status in shown
            if (test := status.leading_test) and test.step
        }
    in_rows, above = _placed(found if is_narrowed else everything, found)
    return render_template(
        "overview.html",
        counts={name: len(group) for name, group in groups.items()} | {"signals": len(views)},
        views=views if only == "signals" or not is_narrowed else [],
        sections=[
            (title, rows)
            for name, title in _GROUPS.items()
            if (rows := [status for status in shown if _group(status) == name])
        ],
        has_monitors=any(status.last_look and not status.row.retired_at for status in everything),
        programmes=[context.standing(one, everything) for one in configuration.programme],
        sparklines=sparklines,
        notices=list(service_notices(context, mail)),
        problems=said_once(above, configuration.programme),
        remarks=in_rows,
        query=query,
        only=only if only in groups else None,
        found=len(found),
        page=page,
        last_page=last_page,
    )


def _placed(
    statuses: list[MonitorStatus], with_rows: list[MonitorStatus]
) -> tuple[dict[int, list[str]], list[tuple[str, str]]]:
    """Return the problems that stand in a series' row, and the rest, which go above the rows."""
    told = [(status.row, text) for status in statuses for text in problems_of(status)]
    sharing = Counter(without_counts(text) for _, text in told)
    in_rows: dict[int, list[str]] = {status.row.id: [] for status in with_rows}
    above = []
    for row, text in told:
        if row.id in in_rows and sharing[without_counts(text)] <= _FEW:
            in_rows[row.id].append(text)
        else:
            above.append((row.name, text))
    return in_rows, above


def service_notices(context: RequestContext, mail: outbox.Backlog) -> Iterator[str]:
    if error := context.process.reload_error:
        yield f"The configuration was not reloaded, and the old one is in force: {error}"
    for reason in condensed(context.process.refused.values()):
        yield f"Not being run: {reason}"
    for reason in condensed(context.process.blocked.values()):
        yield f"Postponed until that daemon stops or reloads: {reason}"
    for job, error in dict(context.process.job_errors).items():
        yield f"The {job} job is failing: {error}"
    if mail.error:
        yield f"Email is not leaving ({mail.waiting:,} waiting): {mail.error}"
    if mail.refused:
        refused = numbers.counted(mail.refused, "email")
        yield f"The mail relay refused {refused}. To see why, run “surveil alerts list”."
    if not context.configuration.email:
        yield "No email is configured, so nobody is told of a signal."
