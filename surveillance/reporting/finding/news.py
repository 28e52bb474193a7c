"""Decide what is new in a finding since its reviewers last saw it."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from surveillance.reporting.finding.parts import LookSummary, Part
from surveillance.reporting.finding.view import FindingView

# Further cases in the window that reopen a finding. Fewer do so only with a new crossing.
_MORE_TO_REOPEN = 10
_FOLD_TO_REOPEN = 2
_MORE_IF_STRONGER = 20
_FOLD_IF_STRONGER = 4


class News(NamedTuple):
    occasion: str  # each is told once
    headline: str
    text: str
    part: Part[Any]
    reopens: bool = False


def news_in(view: FindingView, told_at: datetime) -> list[News]:
    """Return what is new since the last email and the last verdict."""
    verdict, judgement = view.finding.verdict, view.judgement
    if not (verdict and judgement):
        return [*_subgroups(view, told_at), *_stronger(view, told_at)]
    judged_at = judgement.taken_at
    subgroups = list(_subgroups(view, max(told_at, judged_at)))
    reasons = list(_later_period(view, judged_at))
    if verdict == "refuted" and not view.lead.is_known:
        reasons = [*_grown(view, judged_at), *((news.part, news.text) for news in subgroups)]
    if not reasons:
        return subgroups
    part, why = max(reasons, key=lambda reason: reason[0].now.events)
    text = f"It was {verdict} on {judged_at:%Y-%m-%d}. {why}"
    return [News(f"reopened/{judged_at.isoformat()}", "Reopened", text, part, reopens=True)]


def _crossed_since(view: FindingView, part: Part[Any], moment: datetime) -> bool:
    own = {signal.id for signal in part.signals}
    return any(s.look and s.signal_id in own and s.taken_at > moment for s in view.audit_log)


def _change(part: Part[Any], then: LookSummary) -> str:
    text, place = part.masking.text, f" in {part.among}" if part.is_subgroup else ""
    # Two exact counts would give away the few cases between them.
    is_small_step = part.masking.hides(abs(part.now.in_window - then.in_window))
    before = "" if is_small_step else f" from {text(then.in_window)}"
    return (
        f"The cases in the window{place} have grown{before} to {text(part.now.in_window)}. The "
        f"relative incidence was then {part.estimate(then)}."
    )


def _grown(view: FindingView, seen_at: datetime) -> Iterator[tuple[Part[Any], str]]:
    for part in view.signalled:
        now, then, crossed = part.now, part.at(seen_at), _crossed_since(view, part, seen_at)
        if then is None:
            name = f"{part.row.name}, version {part.row.version}"
            yield part, f"{name}, which is new since, has signalled: {part.brief(now)}."
            continue
        gain = now.in_window - then.in_window
        has_doubled = now.in_window >= _FOLD_TO_REOPEN * max(then.in_window, 1)
        if crossed and (has_doubled or gain >= _MORE_TO_REOPEN):
            yield part, f"A test has crossed its boundary since. {_change(part, then)}"
        elif now.is_clear and gain >= _MORE_TO_REOPEN and (has_doubled or not then.is_clear):
            yield part, _change(part, then)


def _later_period(view: FindingView, seen_at: datetime) -> Iterator[tuple[Part[Any], str]]:
    """Yield the series that signalled on a later period than any seen, such as a new season.

    A new version of a confirmed monitor is expected to signal, and is not one of them.
    """
    seen = {p.row.name: then.look.end_date for p in view.parts if (then := p.at(seen_at))}
    for part in view.signalled:
        if seen and part.row.name not in seen and part.series.start > max(seen.values()):
            yield part, f"{part.row.name} has found it again in later data: {part.brief(part.now)}."


def _differing(
    view: FindingView, moment: datetime | None
) -> dict[str, tuple[Part[Any], LookSummary]]:
    """Return the signalling subgroups whose lower limit is above the widest group's estimate."""
    known = [(p, found) for p in view.parts if (found := p.at(moment) if moment else p.now)]
    if not known:
        return {}
    widest, whole = max(known, key=lambda pair: (not pair[0].row.retired_at, pair[1].events))
    return {
        part.among: (part, found)
        for part, found in known
        if any(not moment or signal.opened_at <= moment for signal in part.signals)
        if part.among != widest.among and found.low > max(1, whole.ri)
    }


def _subgroups(view: FindingView, seen_at: datetime) -> Iterator[News]:
    """Yield news of a subgroup at higher risk. Groups overlap, so it must exceed those known."""
    seen, now = _differing(view, seen_at), _differing(view, None)
    highest = max((now[key][1].ri for key in seen if key in now), default=0.0)
    new = [pair for key, pair in now.items() if key not in seen and pair[1].low > highest]
    if new:
        part, found = max(new, key=lambda pair: pair[1].low)
        widest = max(view.parts, key=lambda one: (not one.row.retired_at, one.now.events))
        text = (
            f"The relative incidence is {part.estimate(found)} in {part.among}, against "
            f"{widest.estimate(widest.now)} in {widest.among}."
        )
        yield News(f"subgroup/{part.among}", f"Higher in {part.among}", text, part)


def _stronger(view: FindingView, seen_at: datetime) -> Iterator[News]:
    """Yield news if the evidence is much stronger. A cluster has none, as it was selected."""
    part = view.lead
    if part.cluster or not (then := part.at(seen_at)):
        return
    enough = max(_FOLD_IF_STRONGER * then.in_window, then.in_window + _MORE_IF_STRONGER)
    if part.now.in_window >= enough and part.now.low > max(1, then.low):
        text = f"You last heard of it on {seen_at:%Y-%m-%d}. {_change(part, then)}"
        yield News("stronger", "Stronger evidence", text, part)
