"""Read the source once for all the monitors that need the same cases."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import TypeVar

from surveillance.cases.records import Records, Request
from surveillance.errors import SourceError
from surveillance.sources.interface import Source, read_loaded

# Asks for no cases, so it fails only if the source as a whole does.
_PROBE = Request(("no such code",), ("no such code",), date(1800, 1, 1), date(1800, 1, 1))


Reader = TypeVar("Reader")


def read_shared(
    source: Source,
    readers: Sequence[tuple[Reader, Request]],
    still_wanted: Callable[[Reader], bool],
) -> Iterator[tuple[Reader, Records | Exception]]:
    """Each reader with records that cover its request, or with what went wrong.

    Groups come in random order and each reader is asked again just before its turn, so replicas
    share the work without a lock that a dead one could leave behind.
    """
    by_cases = defaultdict(list)
    for reader, request in readers:
        by_cases[replace(request, exposure=())].append((reader, request))
    groups = random.sample(list(by_cases.values()), len(by_cases))
    outage: Exception | None = None
    while groups:
        group = groups.pop()
        if not any(still_wanted(reader) for reader, _ in group):
            continue
        result = outage or _read(source, [request for _, request in group])
        if isinstance(result, SourceError) and not outage and not _answers(source):
            outage = result
        if isinstance(result, Exception) and not outage and len(group) > 1:
            # The fault may lie in one exposure's rows, which must not hold up the others.
            groups += [group[: len(group) // 2], group[len(group) // 2 :]]
            continue
        for reader, _ in random.sample(group, len(group)):
            if len(group) == 1 or still_wanted(reader):
                yield reader, result


def _read(source: Source, requests: Sequence[Request]) -> Records | Exception:
    codes = tuple(sorted({code for request in requests for code in request.exposure}))
    try:
        return read_loaded(source, replace(requests[0], exposure=codes))
    except Exception as problem:
        return problem


def _answers(source: Source) -> bool:
    try:
        return not source.read(_PROBE).empty_tables
    except Exception:
        return False
