"""A concurrent design's denominators, added up in the database."""

from surveillance.cases.denominators import Denominators
from surveillance.cases.records import Request
from surveillance.sources.sql.catalogue import Catalogue


def count_in_database(catalogue: Catalogue, request: Request) -> Denominators:
    raise NotImplementedError
