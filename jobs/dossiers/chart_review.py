"""List a signal's cases for chart review, and make its dossier again on those confirmed.

Identifiers go from the source to the operator's file, and from there to nowhere.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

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


class Listed(NamedTuple):
    look: int
    events: int
    events_in_window: int


def list_cases(service: Service, signal_id: int, path: Path, audit: AuditEntry) -> Listed:
    if (form := path.suffix[1:].lower()) not in MEDIA_TYPES:
        raise InputError(f"-o {path}: the name must end in .csv or .xlsx")
    with service.context() as context:
        finding, row, kind = _about(context, signal_id)
        monitor = kind.subject(row, finding.look, cluster_of(finding.lead))
        inquiry, cases, identifiers = _read(context.source, monitor, finding.look)
    rows = case_rows(inquiry, cases, identifiers, monitor.name, finding.look)
    if not rows:
        raise SourceError(f"the source no longer holds any case of signal {signal_id}")
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists, and may hold a review; name another with -o") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    # No list leaves without its record, and no record stands without its list.
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(spreadsheet(rows, form))
        with service.store.writing() as connection:
            findings.note(connection, signal_id, "cases", audit)
    except BaseException as problem:
        path.unlink()
        if isinstance(problem, OSError):
            raise InputError(f"{path} cannot be written: {problem.strerror}") from None
        raise
    return Listed(finding.look, len(rows), sum(row["in_window"] == "yes" for row in rows))


def remake_dossier(
    service: Service, signal_id: int, path: Path, unreviewed: str | None, audit: AuditEntry
) -> dict[str, Any]:
    """`unreviewed` is "keep" or "drop"; without it, every event needs an answer."""
    with service.context() as context:
        finding, row, kind = _about(context, signal_id)
        answers, look = read_answers(path)
        if look not in {signal.look for signal in finding.signals}:
            raise InputError(
                f"{path} lists cases up to look {look}, so it is not signal {signal_id}'s"
            )
        cluster = cluster_of(finding.lead)
        monitor = kind.subject(row, look, cluster)
        inquiry, cases, identifiers = _read(context.source, monitor, look)
        keys = case_keys(cases, identifiers, monitor.name)
        if not (known := answers.keys() & set(keys)):
            raise InputError(f"no row of {path} is a case of signal {signal_id}; is it another's?")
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
    told = _account(given, inside, cases.compared & ~inside, unreviewed, len(answers) - len(known))
    content["losses"] = [one.stored() for one in told] + content["losses"]
    content["about"]["name"] += ", after chart review"
    if _is_uneven(given, inside, cases.compared & ~inside):
        content["headline"] += " The review was uneven, which biases this estimate."
    with service.store.writing() as connection:
        step = findings.note(connection, signal_id, "dossier", audit)
        dossiers.add_reviewed(connection, signal_id, step, look, content)
    return content


def _about(context: Context, signal_id: int) -> tuple[findings.Finding, SeriesRecord, AnyKind]:
    with context.store.reading() as connection:
        finding = findings.finding_of(connection, signal_id)
        row = monitors.monitor_row(connection, finding.lead.monitor_id)
        return finding, row, kind_of(connection, row)(context)


def _read(source: Source, monitor: Monitor, look: int) -> tuple[Inquiry, CaseList, list[str]]:
    """The identifiers are taken out of the records at once, as those may go to other machines."""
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
