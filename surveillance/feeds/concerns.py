"""Data quality concerns in words. They reach pages and emails, so they hold no count."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from surveillance.cases.days import to_date
from surveillance.feeds.rises import Rise
from surveillance.protocol.codes import name_of

_FAULTS = {
    "unknown_person": "belong to nobody in persons; have the identifiers changed?",
    "no_birth_date": "belong to persons without a birth date.",
    "unobserved": "lie outside every observation period; is that table up to date?",
    "ends_before_start": "end before they start.",
}


class Concern(NamedTuple):
    key: str  # what kind it is, as an acceptance names it
    first: int
    last: int
    is_lasting: bool  # to the last day that was judged
    text: str
    about: str = ""  # the codes, where it does not concern every series that reads the table

    def stored(self) -> dict[str, Any]:
        days = {end: to_date(getattr(self, end)).isoformat() for end in ("first", "last")}
        return {**self._asdict(), **days}


def too_few(table: str, first: int, last: int, is_lasting: bool, share: float) -> Concern:
    amount = f"{_about(share)} of its usual records" if share else "no record"
    text = f"The {table} table has {amount} from {to_date(first)} to {to_date(last)}."
    if table == "exposures":
        text += " Exposed people now count as unexposed."
    return Concern(f"{table}_volume", first, last, is_lasting, text)


def unmatched(table: str, codes: tuple[str, ...], first: int, last: int) -> Concern:
    text = f"The {table} table has no record at all of {name_of(codes)}, so a harm would go unseen."
    return Concern(f"{table}_unmatched", first, last, True, text, name_of(codes))


def codes_stopped(
    table: str, codes: tuple[str, ...], first: int, last: int, is_lasting: bool
) -> Concern:
    when = f"since {to_date(first)}" if is_lasting else f"from {to_date(first)} to {to_date(last)}"
    text = (
        f"The {table} table has few or no records of {name_of(codes)} {when}, after an abrupt "
        "fall. Has the code changed?"
    )
    return Concern(f"{table}_codes", first, last, is_lasting, text, name_of(codes))


def campaign_over(codes: tuple[str, ...], first: int, last: int, is_abrupt: bool) -> Concern:
    """Report that doses have ended. Only a person can tell an abrupt end from a broken feed."""
    key, how = (
        ("doses_stopped", "stopped abruptly") if is_abrupt else ("campaign_over", "tailed off")
    )
    text = f"Doses of {name_of(codes)} {how} by {to_date(first)}, as when a campaign ends."
    return Concern(key, first, last, True, text)


def faulty(
    table: str, fault: str, rise: Rise, horizon: int, codes: tuple[str, ...] = ()
) -> Concern:
    about = name_of(codes) if codes else ""
    text = f"{_how_many(rise, horizon, f'{table} of {about}' if about else table)} {_FAULTS[fault]}"
    return Concern(f"{table}_{fault}", rise.first, rise.last, rise.last == horizon, text, about)


def misspelt(table: str, near: Sequence[str], rise: Rise, horizon: int) -> Concern:
    spellings = " or ".join(map(repr, near[:3])) + (" or the like" if len(near) > 3 else "")
    alike = f"{table} that look like the watched ones"
    text = (
        f"{_how_many(rise, horizon, alike)} have the code {spellings}, "
        "which the monitor does not match."
    )
    key = f"{table}_near_codes"
    return Concern(key, rise.first, rise.last, rise.last == horizon, text, spellings)


def undated(table: str, share: float, first: int, last: int) -> Concern:
    text = f"Of the {table} added since the look before, {_about(share)} have no readable date."
    return Concern(f"{table}_undated", first, last, False, text)


def unread(cause: str, first: int, last: int) -> Concern:
    return Concern("unread", first, last, False, f"The feeds could not be judged: {cause}")


def _how_many(rise: Rise, horizon: int, what: str) -> str:
    when = f"Since {to_date(rise.first)}"
    if rise.last < horizon:
        when = f"From {to_date(rise.first)} to {to_date(rise.last)}"
    before = f" (before: {_about(rise.usual)})" if rise.usual >= 0.05 else ""
    return f"{when}, {_about(rise.share)} of the {what}{before}"


def _about(share: float) -> str:
    if share > 0.95:
        return "all or nearly all"
    return "under 10%" if share < 0.075 else f"about {round(10 * share + 0.01) * 10}%"
