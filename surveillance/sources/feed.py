"""Totals over all codes and people, by which a feed is judged."""

from dataclasses import dataclass

from surveillance.cases.records import Records


@dataclass(frozen=True)
class FeedRequest:
    pass


@dataclass(frozen=True)
class FeedCounts:
    pass


def feed_in_memory(everyone: Records, request: FeedRequest) -> FeedCounts:
    raise NotImplementedError
