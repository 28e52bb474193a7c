"""List a signal's cases for chart review, and make its dossier again on those confirmed.

Identifiers go from the source to the operator's file, and from there to nowhere.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Row

from jobs.dossiers.case_file import case_keys, case_rows, read_answers
from jobs.service import Service
from surveillance.cases.days import Mask
from surveillance.diagnostics.dossier.case_list import CaseList, case_list, without_events
from surveillance.diagnostics.dossier.content import Inquiry
from surveillance.diagnostics.losses import Loss, loss
from surveillance.errors import InputError, SourceError
from surveillance.protocol.monitor import Monitor
from surveillance.reporting.spreadsheet import MEDIA_TYPES, spreadsheet
from surveillance.series.dossier import read_inquiry
from surveillance.series.kind import AnyKind, Context
from surveillance.series.kinds import kind_of
from surveillance.sources.interface import Source
from surveillance.sources.tables import IDENTIFIER
from surveillance.store import dossiers, findings, monitors
from surveillance.store.audit_log import AuditEntry
from surveillance.store.records import SeriesRecord
from surveillance.store.signals import cluster_of

# A gap this wide between the shares reviewed inside and outside the window is worth a warning.
_UNEVEN = 0.1


class CaseListSummary(NamedTuple):
    monitor: str
    look: int
    events: int
    events_in_window: int
    carried_over: int
    not_carried_over: int  # answers that match no case any more


def list_cases(
    service: Service, signal_id: int, path: Path, audit: AuditEntry, earlier: Path | None = None
) -> CaseListSummary:
    """Write a signal's cases up to the latest look, with the answers of an `earlier` list."""
    if (form := path.suffix[1:].lower()) not in MEDIA_TYPES:
        raise InputError(f"-o {path}: the name must end in .csv or .xlsx")
    with service.context() as context:
        signal, row, kind = _about(context, signal_id)
        look = row.looks_taken
        monitor = kind.subject(row, look, cluster_of(signal))
        inquiry, cases, identifiers = _read(context.source, monitor, look)
    answers: dict[str, str] = {}
    if earlier:
        answers = {key: answer for key, answer in read_answers(earlier)[0].items() if answer}
        _matched(answers, case_keys(cases, identifiers, monitor.name), earlier, signal_id)
    rows = case_rows(inquiry, cases, identifiers, monitor.name, look, answers)
    if not rows:
        raise SourceError(f"the source no longer holds any case of signal {signal_id}")
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists, and may hold a review; name another with -o") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    # The file and its audit entry are written together, or neither is.
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(spreadsheet(rows, form))
        with service.store.writing() as connection:
            findings.note(connection, signal.id, "cases", audit)
    except BaseException as problem:
        path.unlink()
        if isinstance(problem, OSError):
            raise InputError(f"{path} cannot be written: {problem.strerror}") from None
        raise
    inside = sum(row["in_window"] == "yes" for row in rows)
    carried = sum(bool(row["confirmed"]) for row in rows)
    return CaseListSummary(
        monitor.name, look, len(rows), inside, carried, max(0, len(answers) - carried)
    )


def _matched(answers: dict[str, str], keys: list[str], path: Path, signal_id: int) -> int:
    """Count the rows that are still cases, and refuse a file in which most are not."""
    matched = len(answers.keys() & set(keys))
    if 2 * matched < len(answers):
        raise InputError(
            f"{len(answers) - matched:,} of the {len(answers):,} rows of {path} match no case of "
            f"signal {signal_id}; is it another's? If not, the source's person identifiers have "
            "changed since it was written, as when each extract gets new pseudonyms, and its "
            "answers cannot be carried over. List the cases again, and copy the answers by hand"
        )
    return matched


def remake_dossier(
    service: Service, signal_id: int, path: Path, unreviewed: str | None, audit: AuditEntry
) -> dict[str, Any]:
    """Make and store a signal's dossier on the cases that chart review confirmed.

    With `unreviewed` ("keep" or "drop") it runs to the latest look.

    Without it, the dossier is of the list's own look, and every event needs an answer.
    """
    with service.context() as context:
        signal, row, kind = _about(context, signal_id)
        answers, look = read_answers(path)
        cluster = cluster_of(signal)
        if look > row.looks_taken or (cluster and look < signal.look):
            raise InputError(
                f"{path} lists cases up to look {look}, so it is not signal {signal_id}'s"
            )
        look = row.looks_taken if unreviewed else look
        monitor = kind.subject(row, look, cluster)
        inquiry, cases, identifiers = _read(context.source, monitor, look)
        keys = case_keys(cases, identifiers, monitor.name)
        strays = len(answers) - _matched(answers, keys, path, signal_id)
        given = np.array([answers.get(key, "") for key in keys])
        blank = cases.compared & (given == "")
        if blank.any() and not unreviewed:
            raise InputError(
                f"{blank.sum():,} of the {cases.compared.sum():,} events have no yes or no in "
                f"{path}, counting any that arrived after it was written. Fill them in, or add "
                "--unreviewed keep or --unreviewed drop"
            )
        dropped = (given == "no") | (blank & (unreviewed == "drop"))
        records = without_events(inquiry.records, inquiry.design, cases, dropped)
        content = kind.dossier(row, look, cluster, replace(inquiry, records=records))
    inside = np.array(cases.window) == monitor.window
    told = _account(given, inside, cases.compared & ~inside, unreviewed, strays)
    content["losses"] = [one.stored() for one in told] + content["losses"]
    content["about"]["name"] += ", after chart review"
    if _is_uneven(given, inside, cases.compared & ~inside):
        content["headline"] += " The review was uneven, which biases this estimate."
    with service.store.writing() as connection:
        step = findings.note(connection, signal.id, "dossier", audit)
        dossiers.add_reviewed(connection, signal.id, step, look, content)
    return content


def _about(context: Context, signal_id: int) -> tuple[Row[Any], SeriesRecord, AnyKind]:
    """Return the signal, or the first of the latest version of its series that has signalled."""
    with context.store.reading() as connection:
        found = findings.finding_of(connection, signal_id).signals
        own = next(one for one in found if one.id == signal_id)
        versions = (one for one in found if one.monitor == own.monitor)
        signal = max((own, *versions), key=lambda one: one.version)
        row = monitors.monitor_row(connection, signal.monitor_id)
        return signal, row, kind_of(connection, row)(context)


def _read(source: Source, monitor: Monitor, look: int) -> tuple[Inquiry, CaseList, list[str]]:
    """Read the cases and their identifiers, kept apart as the records may go to other machines."""
    inquiry = read_inquiry(source, monitor, monitor.calendar.interval(look).end, (IDENTIFIER,))
    attributes = dict(inquiry.records.persons.attributes)
    identifiers = attributes.pop(IDENTIFIER).tolist()
    persons = replace(inquiry.records.persons, attributes=attributes)
    records = replace(inquiry.records, persons=persons)
    cases = case_list(records, inquiry.design, monitor.window, inquiry.last_day, inquiry.days)
    return replace(inquiry, records=records), cases, identifiers


def _is_uneven(given: Any, inside: Mask, outside: Mask) -> bool:
    shares = [np.mean(given[part] != "") for part in (inside, outside) if part.any()]
    return bool(np.ptp(shares) > _UNEVEN)


def _account(
    given: Any, inside: Mask, outside: Mask, unreviewed: str | None, strays: int
) -> Iterator[Loss]:
    fate = "kept" if unreviewed == "keep" else "left out"
    for part, place in ((inside, "in the tested window"), (outside, "at other times")):
        yes, no, blank = (int((given[part] == answer).sum()) for answer in ("yes", "no", ""))
        rest = ("; without an answer, and ", fate, ": ", blank) if blank else ()
        yield loss(f"events {place} that chart review confirmed: ", yes, "; refuted: ", no, *rest)
    if _is_uneven(given, inside, outside):
        yield loss(
            "the events in the window and those at other times were not reviewed alike. Taking "
            "more out of one side moves the estimate, whatever the exposure does"
        )
    if strays:
        yield loss("rows of the review that the source no longer has as events: ", strays)
