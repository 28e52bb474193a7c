"""The file of cases that goes to chart review, and comes back with a yes or no in each row."""

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from surveillance.cases.days import MISSING, key, to_date
from surveillance.diagnostics.dossier.case_list import CaseList
from surveillance.diagnostics.dossier.content import Inquiry
from surveillance.errors import InputError
from surveillance.tabular.columns import MISSING_MARKS, as_text, need_column
from surveillance.tabular.forms import read_sheet

_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "confirmed"), "yes"),
    **dict.fromkeys(("no", "n", "false", "0", "refuted"), "no"),
}
_KEY = re.compile(r"l(\d{1,6})-[0-9a-f]{16}")


def case_keys(cases: CaseList, identifiers: list[str], monitor: str) -> list[str]:
    """Return a hash of each case, as a spreadsheet may rewrite identifiers and dates."""
    return [
        hashlib.sha256(f"{monitor}\n{identifiers[person]}\n{day}".encode()).hexdigest()[:16]
        for person, day in zip(cases.person.tolist(), cases.day.tolist(), strict=True)
    ]


def case_rows(
    inquiry: Inquiry,
    cases: CaseList,
    identifiers: list[str],
    monitor: str,
    look: int,
    answers: dict[str, str],
) -> list[dict[str, Any]]:
    """Return the file's rows by person and day, so that their order does not reveal the window."""
    records, keys = inquiry.records, case_keys(cases, identifiers, monitor)
    book = records.event_codes
    events = records.events.take(book.matching(inquiry.design.outcome)[records.events.code])
    places, wanted = key(events.person, events.day), key(cases.person, cases.day)
    first, stop = np.searchsorted(places, wanted), np.searchsorted(places, wanted, "right")

    def row(at: int) -> dict[str, Any]:
        day, exposed = int(cases.day[at]), int(cases.exposure_day[at])
        codes = {book.codes[code] for code in events.code[first[at] : stop[at]]}
        has_exposure = exposed != MISSING
        return {
            "case": f"L{look}-{keys[at]}",
            "person_id": identifiers[cases.person[at]],
            "event_date": to_date(day),
            "codes": "; ".join(sorted(codes)),
            "confirmed": answers.get(keys[at]),
            "exposure_date": to_date(exposed) if has_exposure else None,
            "dose": int(cases.dose[at]) if has_exposure else None,
            "days_since_exposure": day - exposed if has_exposure else None,
            "in_window": "yes" if cases.window[at] == inquiry.window else "no",
        }

    return [row(at) for at in np.flatnonzero(cases.compared).tolist()]


def read_answers(path: Path) -> tuple[dict[str, str], int]:
    """Return each case's answer ("yes", "no" or "") by its key, and the list's look.

    No message quotes a cell, which may name a person.
    """
    if not path.is_file():
        raise InputError(f"{path} does not exist; write the list with `surveil signal cases`")
    sheet = read_sheet(path, ["case", "confirmed"], other_remedy="")
    keys, cells = (
        as_text(sheet.columns[need_column(name, sheet.header, sheet.origin)]).to_pylist()
        for name in ("case", "confirmed")
    )
    answers: dict[str, str] = {}
    looks = set()
    for position, (written, cell) in enumerate(zip(keys, cells, strict=True)):
        place = f"{sheet.origin}, row {sheet.row_number(position)}"
        if not (parts := _KEY.fullmatch(written.lower())):
            raise InputError(f"{place}: the column case was changed; restore it from the list")
        answer = "" if cell in MISSING_MARKS else _ANSWERS.get(re.sub(r"[.,]0+$", "", cell.lower()))
        if answer is None:
            raise InputError(f"{place}: confirmed must be yes, no or empty")
        if answers.setdefault(parts[0][-16:], answer) != answer:
            raise InputError(f"{place}: an earlier row gives the same case another answer")
        looks.add(int(parts[1]))
    if not any(answers.values()):
        raise InputError(f"{sheet.origin} has no yes or no in its column confirmed")
    if len(looks) > 1:
        raise InputError(f"{sheet.origin} mixes the rows of several lists; keep those of one")
    return answers, looks.pop()
