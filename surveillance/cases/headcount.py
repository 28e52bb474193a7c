"""A concurrent design's denominators, from everyone's records in memory."""

from surveillance.cases.denominators import Denominators
from surveillance.cases.records import Records, Request


def count_people(everyone: Records, request: Request) -> Denominators:
    raise NotImplementedError
