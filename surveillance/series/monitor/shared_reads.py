"""Read the source once for all the monitors that need the same cases, or the same headcount."""

import json
import random
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import TypeVar

from surveillance.cases.records import Records, Request
from surveillance.errors import SourceError
from surveillance.protocol.concurrent import counting_rules
from surveillance.sources.interface import Source, read_loaded

# Asks for no cases, so it fails only if the source as a whole does.
_PROBE = Request(("no such code",), ("no such code",), date(1800, 1, 1), date(1800, 1, 1))


Reader = TypeVar("Reader")


def read_shared(
    source: Source,
    readers: Sequence[tuple[Reader, Request]],
    still_wanted: Callable[[Reader], bool],
) -> Iterator[tuple[Reader, Records | Exception]]:
    """Yield each reader with records that cover its request, or with the read's error.

    Groups come in random order and each reader is asked again just before its turn, so replicas
    share the work without a lock that a dead one could leave behind.
    """
    sharing = defaultdict(list)
    for reader, request in readers:
        sharing[_shared_part(request)].append((reader, request))
    groups = random.sample(list(sharing.values()), len(sharing))
    outage: Exception | None = None
    while groups:
        group = groups.pop()
        if not any(still_wanted(reader) for reader, _ in group):
            continue
        result = outage or _read(source, [request for _, request in group])
        if isinstance(result, SourceError) and not outage and not _answers(source):
            outage = result
        if isinstance(result, Exception) and not outage and len(group) > 1:
            # The fault may lie in one monitor's rows, which must not hold up the others.
            groups += [group[: len(group) // 2], group[len(group) // 2 :]]
            continue
        for reader, request in random.sample(group, len(group)):
            if len(group) > 1 and not still_wanted(reader):
                continue
            if request.concurrent and isinstance(result, Records):
                yield reader, result.answer(request)
            else:
                yield reader, result


def _shared_part(request: Request) -> Hashable:
    """Counting everyone costs far more than reading cases, so a count is shared across outcomes.

    Their cases come in the same read, and so from the snapshot that was counted.
    """
    if request.concurrent:
        return json.dumps(counting_rules(request.concurrent), sort_keys=True, default=str)
    return replace(request, exposure=())


def _read(source: Source, requests: Sequence[Request]) -> Records | Exception:
    try:
        return read_loaded(source, _covering(requests))
    except Exception as problem:
        return problem


def _covering(requests: Sequence[Request]) -> Request:
    """Return one request for all that these ask, which have the same `_shared_part`."""
    merged = replace(requests[0], exposure=_union(one.exposure for one in requests))
    if not merged.concurrent:
        return merged
    designs = [one.concurrent for one in requests if one.concurrent]
    study = {
        "study_start": _furthest(min, [design.study_start for design in designs]),
        "study_end": _furthest(max, [design.study_end for design in designs]),
    }
    return replace(
        merged,
        outcome=_union(one.outcome for one in requests),
        prior=_union(one.prior for one in requests),
        first_day=_furthest(min, [one.first_day for one in requests]),
        last_day=_furthest(max, [one.last_day for one in requests]),
        concurrent=merged.concurrent.model_copy(update=study),
    )


def _union(code_lists: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(sorted({code for codes in code_lists for code in codes}))


def _furthest(pick: Callable[[list[date]], date], limits: list[date | None]) -> date | None:
    """None is no limit."""
    return pick([day for day in limits if day]) if all(limits) else None


def _answers(source: Source) -> bool:
    try:
        return not source.read(_PROBE).empty_tables
    except Exception:
        return False
