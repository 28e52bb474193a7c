"""A feed's totals, added up in the database."""

from surveillance.sources.feed import FeedCounts, FeedRequest
from surveillance.sources.sql.catalogue import Catalogue


def feed_in_database(catalogue: Catalogue, request: FeedRequest) -> FeedCounts:
    raise NotImplementedError
